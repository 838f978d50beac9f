"""Update laws, one to a file, each marked as `built_in` there."""
