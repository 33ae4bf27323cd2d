//! The library as a program that depends on it sees it.

mod ada_fixtures;
mod conveniences;
mod copies;
mod damage;
mod disturbed;
mod files;
mod guard;
mod history;
mod model;
mod our_fixtures;
mod replicas;
mod roster;
mod slots;
mod support;
mod values;
