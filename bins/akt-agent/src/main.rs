//! The key agent.

fn main() -> std::process::ExitCode {
    keystore_password::agent::main()
}
