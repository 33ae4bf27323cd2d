#![no_main]

libfuzzer_sys::fuzz_target!(|data: &[u8]| keystore_password::fuzzing::age_keys(data));
