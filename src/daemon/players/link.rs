//! Links that are signed and expire. `docs/players.md` gives the recipe, so it must not change.

use super::keys::Keys;
use super::target::Target;
use crate::pool::LabelRule;

/// They travel in the path of every request of a session.
const RULES_BYTES_MAX: usize = 1024;

/// Label rules, as the lines that are signed: each is `require=RULE` or `prefer=RULE`.
#[derive(Clone, Debug, Default, PartialEq)]
pub(super) struct Rules(pub String);

impl Rules {
    fn push(&mut self, kind: &str, rule: &str) -> Result<(), String> {
        if rule.contains(char::is_control) {
            return Err("a label rule holds a control character".to_owned());
        }
        self.0.extend(["\n", kind, "=", rule]);
        if self.0.len() > RULES_BYTES_MAX {
            return Err(format!("the label rules take more than {RULES_BYTES_MAX} bytes"));
        }
        Ok(())
    }

    fn pairs(&self) -> impl Iterator<Item = (&str, &str)> {
        self.0.split('\n').filter_map(|line| line.split_once('='))
    }

    /// `None` if one of them is malformed.
    pub fn of_kind(&self, wanted: &str) -> Option<Vec<LabelRule>> {
        let rules = self.pairs().filter(|(kind, _)| *kind == wanted);
        rules.map(|(_, rule)| rule.parse().ok()).collect()
    }
}

/// No part can hold a line break, so two links never have the same text.
fn signed_text(target: &Target, expires: u64, rules: &Rules) -> String {
    format!("{}\n{}\nexpires={expires}{}", target.pool, target.title, rules.0)
}

/// Permission to start sessions for any file of one title.
#[cfg(feature = "cli")]
pub(crate) struct Link<'a> {
    pub pool: &'a str,
    pub title: &'a str,
    pub file: &'a str,
    /// In seconds since 1970.
    pub expires: u64,
    pub require: &'a [LabelRule],
    pub prefer: &'a [LabelRule],
}

#[cfg(feature = "cli")]
impl Link<'_> {
    /// Its path and query.
    pub fn sign(&self, keys: &Keys) -> Result<String, String> {
        use super::target::{Fault, encode};
        use crate::daemon::base::{check_pool_name, quoted};

        let &Self { pool, title, file, expires, require, prefer } = self;
        check_pool_name(pool)?;
        let parts = [pool, title].into_iter().chain(file.split('/'));
        let path: String = parts.map(|part| format!("/{}", encode(part))).collect();
        let target = Target::parse(&path).map_err(|fault| {
            let why = match fault {
                Fault::Shape => "a name is empty, or the title is over 256 bytes",
                Fault::Unsafe => "a name is `..`, or holds a slash or a control character",
            };
            format!("no link can lead to {} of title {}: {why}", quoted(file), quoted(title))
        })?;
        let mut rules = Rules::default();
        require.iter().try_for_each(|rule| rules.push("require", &rule.to_string()))?;
        prefer.iter().try_for_each(|rule| rules.push("prefer", &rule.to_string()))?;
        let mut link = format!("{path}?expires={expires}");
        link.extend(rules.pairs().map(|(kind, rule)| format!("&{kind}={}", encode(rule))));
        link.push_str("&signature=");
        let signature = keys.sign(signed_text(&target, expires, &rules).as_bytes());
        link.extend(signature.as_ref().iter().map(|byte| format!("{byte:02x}")));
        Ok(link)
    }
}

/// Checks the query of a link, and gives its rules. Players add fields of their own, which are
/// passed over. With no keys every link is good, but strangers do not get to make up rules.
pub(super) fn check(
    keys: Option<&Keys>,
    target: &Target,
    query: &str,
    now: u64,
) -> Result<Rules, &'static str> {
    const INVALID: &str = "this link's signature is not valid";
    let (mut expires, mut signature, mut rules) = (None, None, Rules::default());
    for (name, value) in form_urlencoded::parse(query.as_bytes()) {
        match &*name {
            "expires" => expires = value.parse::<u64>().ok(),
            "signature" => signature = Some(value),
            "require" | "prefer" => rules.push(&name, &value).map_err(|_| INVALID)?,
            _ => {}
        }
    }
    let Some(keys) = keys else {
        return rules.0.is_empty().then_some(rules).ok_or("only signed links can pass label rules");
    };
    let (expires, signature) = expires.zip(signature).ok_or("this port needs a signed link")?;
    let text = signed_text(target, expires, &rules);
    if !from_hex(&signature).is_some_and(|signature| keys.verify(text.as_bytes(), &signature)) {
        return Err(INVALID);
    }
    if now < expires { Ok(rules) } else { Err("this link has expired") }
}

fn from_hex(text: &str) -> Option<[u8; 32]> {
    let digits: Vec<_> = text.chars().map(|digit| digit.to_digit(16)).collect::<Option<_>>()?;
    let digits = <[u32; 64]>::try_from(digits).ok()?;
    Some(std::array::from_fn(|at| (digits[2 * at] << 4 | digits[2 * at + 1]) as u8))
}

#[cfg(all(test, feature = "cli"))]
mod tests {
    use super::*;

    #[test]
    fn a_link_is_good_for_its_title_and_its_rules_until_it_expires() {
        let keys = Keys::parse(&[b'k'; 32]).unwrap();
        let (require, prefer) =
            (&["region=eu,us".parse().unwrap()], &["disk!=slow".parse().unwrap()]);
        let link =
            Link { pool: "p", title: "a b", file: "v/i.m3u8", expires: 100, require, prefer };
        let link = link.sign(&keys).unwrap();
        let open = |link: &str, now| {
            let (path, query) = link.split_once('?').unwrap();
            check(Some(&keys), &Target::parse(path).unwrap(), query, now)
        };
        let rules = open(&link, 99).unwrap();
        assert!(
            rules.of_kind("require").unwrap() == require
                && rules.of_kind("prefer").unwrap() == prefer
        );
        assert_eq!(open(&link, 100), Err("this link has expired"));
        assert!(open(&(link.replace("v/i.m3u8", "film.mp4") + "&CMCD=x"), 99).is_ok());
        for (from, to) in [
            ("/p/", "/q/"),
            ("a%20b", "a"),
            ("expires=100", "expires=101"),
            ("&require", "&prefer"),
            ("&require", "&other"),
            ("&prefer=", "%0Aprefer="),
            ("&signature=", "&prefer=a%3Db&signature="),
            ("&signature=", "&signature=0"),
        ] {
            assert!(open(&link.replace(from, to), 99).is_err(), "{to}");
        }
    }
}
