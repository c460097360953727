"""Where to work. Start at `plan`, which covers the damage; `frame` adds context."""
