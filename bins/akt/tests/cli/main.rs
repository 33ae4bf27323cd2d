//! Runs the real `akt` as a user would. One binary holds every module, because linking is slow.

mod config;
mod installing;
mod support;
