//! One signed request over HTTP, and what its failure means.

use std::io::{ErrorKind, Read};
use std::path::Path;
use std::sync::Arc;
use std::time::Duration;

use anyhow::{Context as _, Result, anyhow, ensure};
use ureq::http::{Method, Request, Response};
use ureq::tls::{PemItem, RootCerts, TlsConfig};
use ureq::{Agent, Body, Proxy};

use super::account::{Account, is_region};
use super::{reply, signature};
use crate::sync::remote::ensure_within;
use crate::sync::remote::retry::{Transient, allowance};
use crate::terminal::escape::escape_path;
use crate::terminal::time::now;

const MAX_ERROR: u64 = 64 << 10;

pub(super) struct Client {
    account: Account,
    /// Keeps connections open between requests.
    agent: Agent,
    patience: Duration,
}

/// An answer that asking again will not change.
#[derive(Debug, thiserror::Error)]
#[error("{message}")]
pub(super) struct Refusal {
    code: String,
    message: String,
}

impl Refusal {
    pub(super) fn is_missing_key(&self) -> bool {
        self.code == "NoSuchKey"
    }
}

impl Client {
    pub(super) fn new(account: Account, patience: Duration) -> Result<Self> {
        let endpoint = &account.endpoint;
        let roots = match account.ca_bundle.as_ref().filter(|_| endpoint.is_encrypted) {
            Some(path) => read_authorities(path)
                .with_context(|| format!("cannot use the CA bundle '{}'", escape_path(path)))?,
            None => RootCerts::WebPki,
        };
        // For its lack of post-quantum key exchange. What travels is already ciphertext, and the
        // other provider is a large C library.
        #[allow(deprecated)]
        let provider = Arc::new(rustls::crypto::ring::default_provider());
        let tls = TlsConfig::builder().unversioned_rustls_crypto_provider(provider);
        let may_use_proxy = endpoint.is_encrypted && !endpoint.is_loopback;
        let config = Agent::config_builder()
            .tls_config(tls.root_certs(roots).build())
            .proxy(Proxy::try_from_env().filter(|_| may_use_proxy))
            .max_redirects(0)
            .http_status_as_error(false)
            .user_agent("akt")
            .max_idle_connections_per_host(8)
            .input_buffer_size(512 << 10)
            .timeout_resolve(Some(patience))
            .timeout_connect(Some(patience))
            .timeout_per_read(Some(patience))
            .timeout_per_write(Some(patience));
        Ok(Self {
            account,
            agent: config.build().into(),
            patience,
        })
    }

    /// The body of a successful answer, if it has at most `limit` bytes.
    pub(super) fn send(
        &self,
        method: Method,
        key: &str,
        query: &[(&str, &str)],
        body: &[u8],
        limit: usize,
    ) -> Result<Vec<u8>> {
        let endpoint = &self.account.endpoint;
        let is_exposed = !endpoint.is_encrypted && !endpoint.is_loopback;
        let signed_body = Some(body).filter(|body| is_exposed || body.is_empty());
        let verb = method.as_str();
        let signed = signature::sign(&self.account, verb, key, query, signed_body, now());
        let mut request = Request::builder().method(&method).uri(signed.url);
        for (name, value) in signed.headers {
            request = request.header(name, value);
        }
        let response = match method {
            Method::PUT => self.run(request.body(body)?, body.len()),
            _ => self.run(request.body(())?, limit),
        };
        let mut response = response.map_err(|error| self.explain(error))?;
        if !response.status().is_success() {
            return Err(self.refusal(response));
        }
        let announced = response.body().content_length().unwrap_or(0);
        ensure_within(announced, limit)?;
        let mut bytes = Vec::with_capacity(announced as usize);
        let mut reader = (response.body_mut().as_reader()).take((limit as u64).saturating_add(1));
        (reader.read_to_end(&mut bytes)).map_err(|error| self.explain(error.into()))?;
        ensure_within(bytes.len() as u64, limit)?;
        Ok(bytes)
    }

    fn run(
        &self,
        request: Request<impl ureq::AsSendBody>,
        size: usize,
    ) -> Result<Response<Body>, ureq::Error> {
        let request = self.agent.configure_request(request);
        let limit = allowance(self.patience, size);
        self.agent.run(request.timeout_global(Some(limit)).build())
    }

    fn explain(&self, error: ureq::Error) -> anyhow::Error {
        let host = &self.account.endpoint.host;
        let transient = |cause: &str| Transient(format!("{host}: {cause}")).into();
        let insecure = |cause: &dyn std::fmt::Display| {
            anyhow!(
                "no secure connection to {host}: {cause}; if its certificate is from a private \
                 authority, name that in AWS_CA_BUNDLE"
            )
        };
        match error {
            ureq::Error::Rustls(cause) => insecure(&cause),
            // How rustls reports a handshake that it refused.
            ureq::Error::Io(cause) if cause.kind() == ErrorKind::InvalidData => insecure(&cause),
            ureq::Error::Io(cause) => transient(&cause.to_string()),
            ureq::Error::Timeout(_) => transient("no answer in time; see remote-timeout"),
            ureq::Error::HostNotFound => transient("no such host"),
            ureq::Error::ConnectionFailed => transient("cannot connect"),
            ureq::Error::ConnectProxyFailed(_) => transient("the proxy does not connect"),
            // Their own words could quote a header.
            _ => anyhow!("{host} does not answer in HTTP"),
        }
    }

    fn refusal(&self, mut response: Response<Body>) -> anyhow::Error {
        let mut body = Vec::new();
        // The status is enough, if the rest does not come.
        let _ = (response.body_mut().as_reader().take(MAX_ERROR)).read_to_end(&mut body);
        let (status, code) = (response.status().as_u16(), reply::error_code(&body));
        let host = &self.account.endpoint.host;
        let answer = format!("{host} answers {status} {code}");
        let answer = answer.trim_end();
        let region = (response.headers().get("x-amz-bucket-region"))
            .and_then(|region| region.to_str().ok())
            .filter(|region| is_region(region) && *region != self.account.region);
        let remedy = match (status, code.as_str(), region) {
            (408 | 429 | 500 | 502..=504, ..)
            | (_, "RequestTimeout" | "OperationAborted" | "IncompleteBody", _) => {
                return Transient(answer.to_owned()).into();
            }
            (300..=400, _, Some(region)) => &format!("; set AWS_REGION={region}"),
            (300..400, ..) => "; akt follows no redirect, so check AWS_ENDPOINT_URL and AWS_REGION",
            (_, "NoSuchBucket", _) => "; make the bucket first",
            (_, "AuthorizationHeaderMalformed", _) => "; check AWS_REGION",
            (_, "RequestTimeTooSkewed", _) => "; set this machine's clock",
            (_, "ExpiredToken", _) => "; renew AWS_SESSION_TOKEN",
            (401 | 403, ..) => "; check the credentials, and what they are allowed",
            (_, "", _) => "; check that AWS_ENDPOINT_URL names an S3 server",
            _ => "",
        };
        let message = format!("{answer}{remedy}");
        Refusal { code, message }.into()
    }
}

fn read_authorities(path: &Path) -> Result<RootCerts> {
    let mut certificates = Vec::new();
    for item in ureq::tls::parse_pem(&std::fs::read(path)?) {
        if let PemItem::Certificate(certificate) = item.ok().context("it is not PEM")? {
            certificates.push(certificate);
        }
    }
    ensure!(!certificates.is_empty(), "it holds no certificate");
    Ok(RootCerts::new_with_certs(&certificates))
}
