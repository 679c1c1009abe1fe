"""Our own files, on their way out and back: atomic writes, archives, run folders and plots."""
