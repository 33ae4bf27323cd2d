#![no_main]

libfuzzer_sys::fuzz_target!(|data: &[u8]| keystore_core::fuzzing::roster(data));
