//! The wallet tool.

fn main() -> std::process::ExitCode {
    keystore_cli::main()
}
