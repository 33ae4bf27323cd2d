//! Password sources and the key agent.
