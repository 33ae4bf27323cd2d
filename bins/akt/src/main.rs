//! The wallet tool.

fn main() {}
