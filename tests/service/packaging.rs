//! What the package holds in two places says the same in both. `tests/system` installs it.

#[test]
fn template_unit_matches_the_plain_one() {
    let plain = include_str!("../../deploy/drumd@.service")
        .replace(" for %i", "")
        .replace("/%i.toml", "/drumd.toml")
        .replace("=drumd-%i", "=drumd");
    assert_eq!(plain, include_str!("../../deploy/drumd.service"));
}

#[test]
fn the_man_page_of_the_file_has_every_key_that_the_docs_list() {
    let page = include_str!("../../deploy/man/drumd.toml.5");
    let headings = page.split(".TP\n").filter_map(|entry| entry.lines().next());
    let described: Vec<&str> = headings.flat_map(|heading| heading.split(' ')).collect();
    let rows =
        include_str!("../../docs/configuration.md").lines().filter(|it| it.starts_with("| `"));
    let keys = rows.flat_map(|row| row.split('|').nth(1).unwrap().split('`').skip(1).step_by(2));
    let (found, missing): (Vec<&str>, Vec<&str>) = keys.partition(|key| described.contains(key));
    assert!(found.len() > 50 && missing.is_empty(), "{missing:?}");
}
