fn main() -> std::process::ExitCode {
    embercap::run_command_line()
}
