//! The commands of akt.
