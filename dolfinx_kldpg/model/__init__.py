"""What a user describes: materials, supports and loads."""
