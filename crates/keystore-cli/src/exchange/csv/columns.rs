//! Which column of a table holds what: by its usual name, or as `--columns` says.

use anyhow::{Result, bail, ensure};

use crate::terminal::escape::escape;

#[derive(Clone, Copy, PartialEq)]
pub(super) enum Role {
    Folder,
    Title,
    Password,
    Username,
    Url,
    Totp,
    Notes,
    /// Custom fields, several to a cell.
    Custom,
    Other,
    Ignored,
}

/// Our name for each role, and then the headers of others, as [`simplified`] spells them, best first.
const ROLES: [(Role, &str); 8] = [
    (
        Role::Folder,
        "folder group grouping collections foldername groupname category vault ordner gruppe dossier groupe carpeta",
    ),
    (
        Role::Title,
        "title name account label nickname displayname entryname itemname secretname accountname sitename service titel titre nom nombre título",
    ),
    (
        Role::Password,
        "password loginpassword pass pwd passwordvalue passwd passphrase passwort kennwort motdepasse contraseña",
    ),
    (
        Role::Username,
        "username loginusername loginname login user usernamevalue userid loginid benutzername benutzer identifiant nomdutilisateur utilisateur usuario",
    ),
    (
        Role::Url,
        "url loginuri website uri urls loginurls loginurl originurl siteurl websiteurl websiteaddress webaddress secreturl domain hostname site host link webseite siteweb",
    ),
    (
        Role::Totp,
        "totp logintotp otpauth otp otpsecret otpurl onetimepassword twofasecret 2fasecret totpsecret totpuri otpuri twofactorsecret authenticatorkey",
    ),
    (
        Role::Notes,
        "notes note extra comments comment additionalinfo description notesplain memo notizen kommentar commentaires remarques notas",
    ),
    (Role::Custom, "fields customfields"),
];

/// In lower case, without spaces or punctuation.
pub(super) fn simplified(header: &str) -> String {
    header
        .to_lowercase()
        .replace(|c: char| !c.is_alphanumeric(), "")
}

/// A column, and the name of its field if its role has none.
#[derive(Clone)]
pub(super) struct Column {
    pub(super) role: Role,
    pub(super) key: String,
}

impl Column {
    /// As `--columns` names it.
    fn named(name: &str) -> Self {
        let is_named = |names: &str| names.split(' ').next() == Some(&name.to_lowercase());
        let role = match ROLES.iter().find(|(_, names)| is_named(names)) {
            Some((role, _)) => *role,
            None if name == "-" => Role::Ignored,
            None => Role::Other,
        };
        let key = name.to_owned();
        Self { role, key }
    }

    pub(super) fn describe(&self) -> String {
        match ROLES.iter().find(|(role, _)| *role == self.role) {
            Some((Role::Custom, _)) => "custom fields".into(),
            Some((_, names)) => names.split(' ').take(1).collect(),
            None if self.role == Role::Ignored => "nothing".into(),
            None => format!("the field '{}'", escape(&self.key)),
        }
    }
}

/// The columns of a header. Those in `given` are settled already.
pub(super) fn by_name(names: &[String], mut given: Vec<Option<Column>>) -> Vec<Column> {
    given.resize(names.len(), None);
    let simple: Vec<_> = names.iter().map(|name| simplified(name)).collect();
    for (role, known) in ROLES {
        let is_free = !given.iter().flatten().any(|column| column.role == role);
        let found = known.split(' ').find_map(|known| {
            (0..names.len()).find(|&index| simple[index] == known && given[index].is_none())
        });
        if let Some(index) = found.filter(|_| is_free) {
            let key = names[index].clone();
            given[index] = Some(Column { role, key });
        }
    }
    let other = |key: &String| Column {
        role: Role::Other,
        key: key.clone(),
    };
    (given.into_iter().zip(names))
        .map(|(column, name)| column.unwrap_or_else(|| other(name)))
        .collect()
}

/// Whether these are the names in a header: a password column beside another that we know.
pub(super) fn is_header(names: &[String]) -> bool {
    let columns = by_name(names, Vec::new());
    let is_known =
        |column: &&Column| column.role != Role::Other || simplified(&column.key) == "email";
    columns.iter().filter(is_known).count() >= 2
        && columns.iter().any(|column| column.role == Role::Password)
}

/// The value of `--columns`.
#[derive(Clone)]
pub(crate) struct Columns(pub(super) Plan);

#[derive(Clone)]
pub(super) enum Plan {
    /// Each field, with the name that its column has in the header.
    Mapped(Vec<(Column, String)>),
    /// Every column in turn. If `is_open`, more may follow.
    Listed { columns: Vec<Column>, is_open: bool },
}

impl Columns {
    pub(crate) fn parse(text: &str) -> Result<Self> {
        let mut words: Vec<_> = text.split(',').map(str::trim).collect();
        let pairs: Vec<_> = (words.iter().filter_map(|word| word.split_once('=')))
            .map(|(field, header)| (Column::named(field.trim()), header.trim().to_owned()))
            .collect();
        let plan = if pairs.is_empty() {
            let is_open = words.pop_if(|last| *last == "...").is_some();
            let columns = words.into_iter().map(Column::named).collect();
            Plan::Listed { columns, is_open }
        } else if pairs.len() == words.len() {
            Plan::Mapped(pairs)
        } else {
            bail!("either name every column in turn, or give only FIELD=HEADER pairs");
        };
        let roles: Vec<_> = match &plan {
            Plan::Mapped(pairs) => pairs.iter().map(|(column, _)| column.role).collect(),
            Plan::Listed { columns, .. } => columns.iter().map(|column| column.role).collect(),
        };
        let count = |wanted| roles.iter().filter(|role| **role == wanted).count();
        let single = [
            Role::Folder,
            Role::Title,
            Role::Password,
            Role::Username,
            Role::Notes,
        ];
        ensure!(
            single.into_iter().all(|role| count(role) <= 1),
            "folder, title, username, password and notes can each have only one column"
        );
        ensure!(
            matches!(plan, Plan::Mapped(_))
                || count(Role::Other) + count(Role::Ignored) < roles.len(),
            "name at least one of folder, title, username, password, url, totp and notes"
        );
        Ok(Self(plan))
    }
}

/// `None` unless `names` has every header that `pairs` mention.
pub(super) fn mapped(pairs: &[(Column, String)], names: &[String]) -> Option<Vec<Column>> {
    let mut given = vec![None; names.len()];
    for (column, header) in pairs {
        // A header that is there twice can be named twice.
        let find = |fold: fn(&str) -> String| {
            (0..names.len()).find(|&at| given[at].is_none() && fold(&names[at]) == fold(header))
        };
        let index = find(str::to_lowercase).or_else(|| find(simplified))?;
        given[index] = Some(column.clone());
    }
    Some(by_name(names, given))
}
