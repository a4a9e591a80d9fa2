"""The parts of the command line: options from signatures, output by extension, and the demo."""
