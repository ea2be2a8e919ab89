//! Keeps deploy/man/drumd.1 equal to the command line's own help.

use std::io::{self, Write};

use clap::CommandFactory;
use clap_mangen::Man;

use super::args::Cli;

const ENDING: &str = r".SH ENVIRONMENT
.TP
.B DRUMD_CONFIG
The configuration file, if none is named.
.TP
.BI DRUMD_ TABLE __ KEY
Overrides a setting of the service, as in DRUMD_MODBUS__LISTEN.
.TP
.B RUST_LOG
Overrides log.level.
.SH SEE ALSO
.BR drumd.toml (5),
and the manual in
.I /usr/share/doc/drumd
";

/// What `render` writes, without its preamble and its heading.
fn body(render: impl FnOnce(&mut dyn Write) -> io::Result<()>) -> String {
    let mut roff = Vec::new();
    render(&mut roff).unwrap();
    let roff = String::from_utf8(roff).unwrap();
    let is_framing = |line: &&str| [".ie", ".el", ".SH"].iter().any(|it| line.starts_with(it));
    roff.lines()
        .filter(|line| !is_framing(line))
        .map(|line| line.trim_end().to_owned() + "\n")
        .collect()
}

#[test]
fn the_man_page_is_current() {
    let program = Cli::command().disable_help_subcommand(true);
    let man = Man::new(program.clone());
    let mut page = ".TH DRUMD 1 \"\" drumd \"User Commands\"\n.ds Aq \\(aq\n".to_owned();
    page += &format!(".SH NAME\n{}", body(|out| man.render_name_section(out)));
    page += &format!(".SH SYNOPSIS\n{}", body(|out| man.render_synopsis_section(out)));
    page += &format!(".SH OPTIONS\n{}.SH COMMANDS\n", body(|out| man.render_options_section(out)));
    for command in program.get_subcommands().filter(|command| !command.is_hide_set()) {
        let name = format!("drumd {}", command.get_name());
        let man = Man::new(command.clone().bin_name(name).disable_help_flag(true));
        page += &format!(".PP\n{}.RS\n", body(|out| man.render_synopsis_section(out)));
        page += &body(|out| man.render_description_section(out));
        page += &format!("{}.RE\n", body(|out| man.render_options_section(out)));
    }
    page += &format!(".SH NOTES\n{}{ENDING}", body(|out| man.render_extra_section(out)));
    crate::tests::assert_current("deploy/man/drumd.1", &page);
}

#[test]
fn the_manual_lists_every_command() {
    let page = include_str!("../../docs/commands.md");
    let cells =
        page.lines().filter_map(|line| line.strip_prefix("| `drumd ")?.split([' ', '`']).next());
    let listed: Vec<&str> = cells.flat_map(|cell| cell.split("\\|")).collect();
    for command in Cli::command().get_subcommands().filter(|command| !command.is_hide_set()) {
        assert!(listed.contains(&command.get_name()), "{}", command.get_name());
    }
}
