//! Which server to ask, and as whom. Only variables and files are consulted, never the network.

use std::ffi::OsString;
use std::net::IpAddr;
use std::path::PathBuf;

use anyhow::{Context as _, Result, anyhow, bail, ensure};
use ureq::http::Uri;
use zeroize::Zeroizing;

use super::profile::Profile;

/// The environment.
pub(crate) type Variables<'a> = &'a dyn Fn(&str) -> Option<OsString>;

pub(super) struct Account {
    pub endpoint: Endpoint,
    pub region: String,
    pub credentials: Credentials,
    /// Trusted in place of the usual authorities.
    pub ca_bundle: Option<PathBuf>,
}

pub(super) struct Credentials {
    pub id: Zeroizing<String>,
    pub secret: Zeroizing<String>,
    pub token: Option<Zeroizing<String>>,
}

pub(super) struct Endpoint {
    pub is_encrypted: bool,
    pub is_loopback: bool,
    /// With the port, unless that is the usual one.
    pub host: String,
    /// Where the bucket is on that host. It does not end with a slash.
    pub path: String,
}

impl Account {
    pub(super) fn find(bucket: &str, variables: Variables) -> Result<Self> {
        let text = |name: &str| text(variables, name);
        let profile = Profile::load(variables)?;
        let credentials = Credentials::find(variables, &profile)?;
        let setting = |names: &[&str], key: &str| -> Result<Option<Zeroizing<String>>> {
            let set = names.iter().find_map(|name| text(name).transpose());
            Ok(set.transpose()?.or_else(|| profile.get(key)))
        };
        let region = setting(&["AWS_REGION", "AWS_DEFAULT_REGION"], "region")?;
        let region = region.map_or("us-east-1".into(), |region| region.to_string());
        ensure!(
            is_region(&region),
            "AWS_REGION, or the profile's region, does not name a region"
        );
        let endpoint = match setting(&["AWS_ENDPOINT_URL_S3", "AWS_ENDPOINT_URL"], "endpoint_url")?
        {
            Some(url) => {
                let plain = text("AWS_ALLOW_HTTP")?.is_some_and(|value| *value == "true");
                let mut endpoint = Endpoint::parse(&url, plain)?;
                endpoint.path = format!("{}/{bucket}", endpoint.path);
                endpoint
            }
            None => {
                // Such a profile may well mean another server than Amazon's.
                ensure!(
                    ["services", "s3.endpoint_url"].map(|key| profile.get(key)) == [None, None],
                    "akt reads only an endpoint_url that stands in the AWS profile itself; put \
                     it there, or set AWS_ENDPOINT_URL"
                );
                Endpoint::amazon(bucket, &region)
            }
        };
        let ca_bundle = setting(&["AWS_CA_BUNDLE"], "ca_bundle")?;
        Ok(Self {
            endpoint,
            region,
            credentials,
            ca_bundle: ca_bundle.map(|path| path.as_str().into()),
        })
    }
}

impl Credentials {
    /// All parts come from one place.
    fn find(variables: Variables, profile: &Profile) -> Result<Self> {
        const PARTS: [&str; 3] = [
            "AWS_ACCESS_KEY_ID",
            "AWS_SECRET_ACCESS_KEY",
            "AWS_SESSION_TOKEN",
        ];
        let [id, secret, token] = PARTS.map(|name| text(variables, name));
        let parts = match [id?, secret?, token?] {
            [None, None, _] => PARTS.map(|name| profile.get(&name.to_lowercase())),
            set => set,
        };
        let is_plain = |part: &str| part.bytes().all(|byte| byte.is_ascii_graphic());
        match parts {
            [Some(id), Some(secret), token] => {
                ensure!(
                    is_plain(&id) && token.as_ref().is_none_or(|token| is_plain(token)),
                    "the S3 key's id or session token holds a character that none can have"
                );
                Ok(Self { id, secret, token })
            }
            [Some(_), None, _] => bail!("the S3 credentials lack {}", PARTS[1]),
            [None, Some(_), _] => bail!("the S3 credentials lack {}", PARTS[0]),
            [None, None, _] => bail!(
                "there are no credentials for S3; set AWS_ACCESS_KEY_ID and \
                 AWS_SECRET_ACCESS_KEY, or put them in ~/.aws/credentials"
            ),
        }
    }
}

impl Endpoint {
    /// No error quotes the URL, since it may hold a password.
    pub(super) fn parse(url: &str, allow_plain: bool) -> Result<Self> {
        const FORM: &str = "AWS_ENDPOINT_URL must look like https://HOST or https://HOST:PORT";
        let uri: Uri = url.parse().ok().context(FORM)?;
        let (is_encrypted, usual_port) = match uri.scheme_str() {
            Some("https") => (true, ":443"),
            Some("http") => (false, ":80"),
            _ => bail!(FORM),
        };
        let authority = uri.authority().context(FORM)?;
        let name = authority.host().to_ascii_lowercase();
        let port = (authority.port_u16()).map_or(String::new(), |port| format!(":{port}"));
        let host = format!("{name}{port}");
        let is_bare = host.eq_ignore_ascii_case(authority.as_str()) && uri.query().is_none();
        ensure!(is_bare && !name.is_empty(), FORM);
        let address = name.trim_matches(['[', ']']).parse::<IpAddr>();
        let is_loopback = name == "localhost" || address.is_ok_and(|it| it.is_loopback());
        ensure!(
            is_encrypted || is_loopback || allow_plain,
            "AWS_ENDPOINT_URL is plain HTTP to another machine; use https://, or set \
             AWS_ALLOW_HTTP=true"
        );
        Ok(Self {
            is_encrypted,
            is_loopback,
            host: if port == usual_port { name } else { host },
            path: uri.path().trim_end_matches('/').to_owned(),
        })
    }

    fn amazon(bucket: &str, region: &str) -> Self {
        let country = if region.starts_with("cn-") { ".cn" } else { "" };
        let service = format!("s3.{region}.amazonaws.com{country}");
        // Amazon's certificate covers one label before the service.
        let in_label = |c: char| matches!(c, 'a'..='z' | '0'..='9' | '-');
        let (host, path) = match bucket.chars().all(in_label) {
            true => (format!("{bucket}.{service}"), String::new()),
            false => (service, format!("/{bucket}")),
        };
        Self {
            is_encrypted: true,
            is_loopback: false,
            host,
            path,
        }
    }

    pub(super) fn origin(&self) -> String {
        let scheme = if self.is_encrypted { "https" } else { "http" };
        format!("{scheme}://{}", self.host)
    }
}

/// A region becomes part of a host's name.
pub(super) fn is_region(text: &str) -> bool {
    let allowed = |c: char| c.is_ascii_alphanumeric() || "-_".contains(c);
    (1..64).contains(&text.len()) && text.chars().all(allowed)
}

/// An empty variable counts as unset.
pub(super) fn text(variables: Variables, name: &str) -> Result<Option<Zeroizing<String>>> {
    let value = variables(name).unwrap_or_default().into_string();
    let value = Zeroizing::new(value.map_err(|_| anyhow!("{name} is not UTF-8 text"))?);
    Ok(Some(Zeroizing::new(value.trim().to_owned())).filter(|value| !value.is_empty()))
}

#[cfg(test)]
mod tests {
    use super::*;

    const KEYS: [(&str, &str); 2] = [("AWS_ACCESS_KEY_ID", "id"), ("AWS_SECRET_ACCESS_KEY", "s3")];

    /// Finding an account makes no request.
    fn find(bucket: &str, pairs: &[(&str, &str)]) -> Result<Account> {
        let lookup = |name: &str| Some(pairs.iter().find(|pair| pair.0 == name)?.1.into());
        Account::find(bucket, &lookup)
    }

    fn url(bucket: &str, pairs: &[(&str, &str)]) -> String {
        match find(bucket, &[pairs, &KEYS].concat()) {
            Ok(Account { endpoint, .. }) => endpoint.origin() + &endpoint.path,
            Err(error) => error.to_string(),
        }
    }

    #[test]
    fn without_an_endpoint_the_region_names_amazons_host() {
        assert_eq!(url("b", &[]), "https://b.s3.us-east-1.amazonaws.com");
        let region = [("AWS_DEFAULT_REGION", "x"), ("AWS_REGION", "cn-north-1")];
        let expected = "https://s3.cn-north-1.amazonaws.com.cn/a.b";
        assert_eq!(url("a.b", &region), expected);
        assert!(url("b", &[("AWS_REGION", "x.example/")]).contains("not name a region"));
    }

    #[test]
    fn plain_http_is_for_loopback_unless_asked_for() {
        let at = |endpoint| url("b", &[("AWS_ENDPOINT_URL", endpoint)]);
        assert_eq!(at("http://127.0.0.1:9/"), "http://127.0.0.1:9/b");
        assert_eq!(at("http://[::1]:80"), "http://[::1]/b");
        assert_eq!(at("http://LocalHost"), "http://localhost/b");
        assert_eq!(at("https://s3.example:443/x/"), "https://s3.example/x/b");
        assert!(at("http://localhost.example").contains("plain HTTP"));
        assert!(at("http://127.0.0.1.example").contains("plain HTTP"));
        let asked = [
            ("AWS_ENDPOINT_URL_S3", "http://nas.example"),
            ("AWS_ENDPOINT_URL", "https://other.example"),
            ("AWS_ALLOW_HTTP", "true"),
        ];
        assert_eq!(url("b", &asked), "http://nas.example/b");
        for bad in [
            "s3.example",
            "ftp://s3.example",
            "https://me:hunter2@s3.example",
            "https://s3.example:99999",
            "https://s3.example/?hunter2",
        ] {
            assert!(at(bad).contains("must look like") && !at(bad).contains("hunter2"));
        }
    }

    #[test]
    fn credentials_come_whole_from_the_variables_or_from_a_profile() {
        let failure = |pairs: &[(&str, &str)]| find("b", pairs).err().unwrap().to_string();
        assert!(failure(&[]).contains("no credentials for S3"));

        let home = tempfile::tempdir().unwrap();
        let write = |name, text: &str| std::fs::write(home.path().join(name), text).unwrap();
        std::fs::create_dir(home.path().join(".aws")).unwrap();
        write(
            ".aws/credentials",
            "\u{feff}[default]\r\naws_access_key_id=first\r\naws_secret_access_key=a\r\n\
             aws_session_token=t\r\n[ nas ] # mine\n; old\nAWS_ACCESS_KEY_ID = \"second\"\n\
             aws_secret_access_key = b=/+\n",
        );
        write(
            ".aws/config",
            "[profile nas]\ns3 =\n  region = no\nendpoint_url = https://nas.example\n\
             [profile nested]\ns3 =\n  endpoint_url = https://nas.example\n",
        );
        let home = ("HOME", home.path().to_str().unwrap());
        let found = |pairs: &[(&str, &str)]| {
            let account = find("b", pairs).unwrap();
            let Credentials { id, secret, token } = &account.credentials;
            let token = token.as_ref().map_or("-", |token| token);
            format!("{} {} {token} {}", **id, **secret, account.endpoint.host)
        };
        assert_eq!(found(&[home]), "first a t b.s3.us-east-1.amazonaws.com");
        let nas = ("AWS_PROFILE", "nas");
        assert_eq!(found(&[home, nas]), "second b=/+ - nas.example");
        assert_eq!(found(&[home, nas, KEYS[0], KEYS[1]]), "id s3 - nas.example");
        assert!(failure(&[home, KEYS[0]]).contains("lack AWS_SECRET_ACCESS_KEY"));
        assert!(failure(&[home, ("AWS_PROFILE", "x")]).contains("no AWS profile 'x'"));
        assert!(url("b", &[home, ("AWS_PROFILE", "nested")]).contains("profile itself"));
    }
}
