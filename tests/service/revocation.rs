//! Every way of giving lists and chains either works, or is refused by `check`.

use crate::STILL;
use crate::support::client::{at, pdu};
use crate::support::service::{Service, Site};
use crate::support::tls::{Authority, Identity, SECURE, call, connect};

const REVOKED: u64 = 7;
const GOOD: u64 = 8;

/// A site whose `tls.clients` and `tls.revoked` hold these texts.
fn site(root: &Authority, clients: &str, lists: &str) -> Site {
    let site = Site::new(&format!("{}{STILL}", SECURE.replace(" }", ", revoked = 'plant.crl' }")));
    root.equip(&site);
    site.write("ca.crt", clients).write("plant.crl", lists);
    site
}

fn numbered(authority: &Authority, serial: u64) -> Identity {
    authority.issue(|it| it.serial_number = Some(serial.into()))
}

fn is_served(service: &Service, root: &Authority, identity: &Identity) -> bool {
    let mut client = connect(service.secure_address(), &root.client(Some(identity)));
    call(&mut client, &pdu(3, &[at::STEP, 1])).is_ok()
}

#[test]
fn every_list_counts() {
    let root = Authority::new("plant");
    let other = Authority::new("other");
    let clients = other.pem().trim_end().to_owned() + &root.pem();
    let list = root.revoke(REVOKED);
    for lists in [
        list.clone(),
        other.revoke(GOOD).trim_end().to_owned() + &list,
        root.revoke(1) + &list,
        list.clone() + &root.revoke(1),
        format!("\u{FEFF}{}\u{FEFF}{list}", other.revoke(1)).replace('\n', "\r\n"),
        format!("Issued by: plant\n  {}\x1A", list.replace('\n', "\n  ")),
    ] {
        let service = site(&root, &clients, &lists).start();
        assert!(!is_served(&service, &root, &numbered(&root, REVOKED)), "{lists}");
        assert!(is_served(&service, &root, &numbered(&root, GOOD)), "{lists}");
        assert!(is_served(&service, &root, &numbered(&other, REVOKED)), "{lists}");
    }
}

#[test]
fn revoked_authority_takes_its_clients_along() {
    let root = Authority::new("plant");
    let revoked = root.branch("line 1", REVOKED);
    let below = revoked.branch("cell", 1);
    let good = root.branch("line 2", GOOD);
    let all = [&below, &revoked, &good, &root].map(Authority::pem).concat();
    for (clients, sends_chain) in [(&all, false), (&all, true), (&root.pem(), true)] {
        let service = site(&root, clients, &root.revoke(REVOKED)).start();
        let is_client_served = |chain: &[&Authority]| {
            let mut identity = numbered(chain[0], 99);
            identity.certificate.extend(chain.iter().filter(|_| sends_chain).map(|it| it.pem()));
            is_served(&service, &root, &identity)
        };
        assert!(!is_client_served(&[&revoked]));
        assert!(!is_client_served(&[&below, &revoked]));
        assert!(is_client_served(&[&good]));
        service.await_log("its certificate is revoked");
    }
}

#[test]
fn authorities_of_one_name_keep_their_own_lists() {
    let old = Authority::new("plant");
    let new = Authority::new("plant");
    let lists = old.revoke(GOOD) + &new.revoke(REVOKED);
    let service = site(&old, &(old.pem() + &new.pem()), &lists).start();
    assert!(!is_served(&service, &old, &numbered(&new, REVOKED)));
    assert!(is_served(&service, &old, &numbered(&new, GOOD)));
}

#[test]
fn check_names_each_unusable_block() {
    let root = Authority::new("plant");
    let list = root.revoke(REVOKED);
    let own = root.issue(|_| {});
    let beheaded = list.split_once('\n').unwrap().1;
    for (name, text, why) in [
        ("plant.crl", Authority::new("plant").revoke(1), "that authority's key did not sign it"),
        ("plant.crl", list.clone() + &Authority::new("x").revoke(1), "list 2 is from CN=x"),
        ("plant.crl", list.clone() + beheaded, "is cut short or garbled"),
        ("plant.crl", list[..60].to_owned() + &list, "the block at line 1 is cut short"),
        ("plant.crl", list.clone() + &list.replace("-----", "——"), "is cut short or garbled"),
        ("plant.crl", list.clone() + "0\u{1}\u{2}", "is cut short or garbled"),
        ("plant.crl", list.clone() + &list.replace("X509 CRL", "CRL"), "a block `CRL`"),
        ("plant.crl", root.pem() + &list, "Line 1 begins a certificate, which would be ignored"),
        ("ca.crt", root.pem() + &list, "a revocation list, which would be ignored: give it in"),
        ("ca.crt", root.pem().replace("CERT", "TRUSTED CERT"), "convert it with `openssl x509`"),
        ("drumd.key", own.key.repeat(2), "it holds 2 keys"),
        (
            "drumd.crt",
            root.pem() + &own.certificate,
            "drumd.crt: certificate 2 is the one for this key",
        ),
    ] {
        let site = site(&root, &root.pem(), &list);
        site.write("drumd.crt", &own.certificate).write("drumd.key", &own.key);
        let (code, _, errors) = site.write(name, &text).run("check");
        assert!(code == 78 && errors.contains(why), "{why}: {errors}");
    }
}

#[test]
fn one_file_may_serve_two_keys() {
    let root = Authority::new("plant");
    let own = root.issue(|_| {});
    let file = "tls = { certificate = 'own', key = 'own', clients = 'ca', revoked = './ca' }";
    let site = Site::new(&format!("modbus.secure_listen = '127.0.0.1:0'\n{file}\n{STILL}"));
    site.write("own", &(own.key + &own.certificate))
        .write("ca", &(root.pem() + &root.revoke(REVOKED)));
    let service = site.start();
    assert!(!is_served(&service, &root, &numbered(&root, REVOKED)));
    assert!(is_served(&service, &root, &numbered(&root, GOOD)));
}
