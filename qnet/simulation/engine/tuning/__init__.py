"""The only code that uses numba's internals. docs/methods/performance.md gives what each part was measured to save."""
