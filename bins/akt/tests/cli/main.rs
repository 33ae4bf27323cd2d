//! Runs the real `akt` as a user would. One binary holds every module, because linking is slow.

mod clipboard;
mod config;
mod edit;
mod entries;
mod export;
mod fixtures;
mod frame;
mod import;
mod installing;
mod merge;
mod otp;
mod repair;
mod scripts;
mod support;
mod survival;
mod trees;
