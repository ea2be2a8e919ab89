//! What the package holds in two places says the same in both. `tests/system` installs it.

#[test]
fn template_unit_matches_the_plain_one() {
    let plain = include_str!("../../deploy/drumd@.service")
        .replace(" for %i", "")
        .replace("/%i.toml", "/drumd.toml")
        .replace("=drumd-%i", "=drumd");
    assert_eq!(plain, include_str!("../../deploy/drumd.service"));
}
