//! Files in memory, for tests and fuzzing.
