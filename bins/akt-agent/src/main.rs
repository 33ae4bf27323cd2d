//! The key agent.

fn main() {}
