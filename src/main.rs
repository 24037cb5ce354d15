//! The `impel` command.

fn main() -> std::process::ExitCode {
    impel::cli::main()
}
