# One run after another in this process, for debugging.
kind: serial
