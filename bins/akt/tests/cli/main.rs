//! Runs the real `akt` as a user would. One binary holds every module, because linking is slow.

mod config;
mod entries;
mod fixtures;
mod frame;
mod installing;
mod repair;
mod support;
mod survival;
mod trees;
