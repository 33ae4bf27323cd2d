//! A remote in a bucket of Amazon S3, or of any store that speaks its protocol.

mod account;
mod bucket;
mod client;
mod profile;
mod reply;
mod signature;

use std::collections::HashSet;
use std::time::Duration;

use anyhow::{Context as _, Result, ensure};
use ureq::http::Method;

use super::{Object, Store, ensure_listable, is_object_name};
pub(super) use account::Variables;
pub(super) use bucket::Bucket;
use client::{Client, Refusal};
use reply::Page;

/// A page has at most 1,000 keys of 1,024 bytes, each of which may take six when escaped.
const MAX_PAGE: usize = 8 << 20;
/// Four times what the longest listing needs.
const MAX_PAGES: usize = 4096;

pub(super) struct S3 {
    bucket: Bucket,
    client: Client,
}

pub(super) fn server(bucket: &Bucket, variables: Variables) -> Result<String> {
    Ok(account::Account::find(bucket.name(), variables)?
        .endpoint
        .host)
}

impl S3 {
    pub(super) fn open(bucket: &Bucket, variables: Variables, patience: Duration) -> Result<Self> {
        let account = account::Account::find(bucket.name(), variables)?;
        Ok(Self {
            bucket: bucket.clone(),
            client: Client::new(account, patience)?,
        })
    }

    /// `None` if the store says that it has no such key.
    fn request(
        &self,
        method: Method,
        key: &str,
        query: &[(&str, &str)],
        limit: usize,
    ) -> Result<Option<Vec<u8>>> {
        match self.client.send(method, key, query, &[], limit) {
            Err(error) if error.downcast_ref().is_some_and(Refusal::is_missing_key) => Ok(None),
            other => other.map(Some),
        }
    }
}

impl Store for S3 {
    fn put(&self, name: &str, bytes: &[u8]) -> Result<()> {
        let key = self.bucket.key(name);
        (self.client.send(Method::PUT, &key, &[], bytes, MAX_PAGE)).map(drop)
    }

    fn get(&self, name: &str, limit: usize) -> Result<Option<Vec<u8>>> {
        self.request(Method::GET, &self.bucket.key(name), &[], limit)
    }

    fn list(&self, folder: &str) -> Result<Vec<Object>> {
        let prefix = self.bucket.key(&format!("{folder}/"));
        let (mut objects, mut listed) = (Vec::new(), 0);
        let mut token: Option<String> = None;
        let mut followed = HashSet::new();
        loop {
            let mut query = vec![("delimiter", "/"), ("list-type", "2"), ("prefix", &prefix)];
            query.extend(token.as_deref().map(|token| ("continuation-token", token)));
            let Some(body) = self.request(Method::GET, "", &query, MAX_PAGE)? else {
                // Some stores say this of an empty folder. Later on it would hide objects.
                ensure!(token.is_none(), "the store's listing broke off");
                return Ok(objects);
            };
            let page = Page::parse(&body).context("the answer is not an S3 listing")?;
            listed += page.keys.len();
            ensure_listable(listed)?;
            objects.extend(page.keys.into_iter().filter_map(|(key, size)| {
                let name = key.strip_prefix(&prefix).filter(|it| is_object_name(it))?;
                let name = name.to_owned();
                Some(Object { name, size })
            }));
            let Some(next) = page.next else {
                return Ok(objects);
            };
            ensure!(
                followed.len() < MAX_PAGES && followed.insert(next.clone()),
                "the store's listing does not end"
            );
            token = Some(next);
        }
    }

    fn remove(&self, name: &str) -> Result<()> {
        (self.request(Method::DELETE, &self.bucket.key(name), &[], MAX_PAGE)).map(drop)
    }
}

#[cfg(feature = "fuzzing")]
pub(super) fn fuzz(data: &[u8]) {
    if let Some(page) = Page::parse(data) {
        assert!(page.next.is_none_or(|token| !token.is_empty()));
    }
    let code = reply::error_code(data);
    assert!(code.bytes().all(|byte| byte.is_ascii_graphic()));
    if let Ok(text) = str::from_utf8(data) {
        let _ = profile::section(text, &["default"]);
        let _ = account::Endpoint::parse(text, false);
    }
}
