use std::io::{BufRead, BufReader};
use std::net::TcpListener;
use std::sync::mpsc;

use super::super::s3::{Bucket, S3};
use super::server::{SECRET, Server, variables_for};
use super::*;

/// The last value of a variable counts.
fn open(place: &str, variables: &[(&str, String)], patience: Duration) -> Retrying {
    let lookup = |name: &str| Some((&variables.iter().rfind(|pair| pair.0 == name)?.1).into());
    let store = S3::open(&Bucket::parse(place).unwrap(), &lookup, patience).unwrap();
    Retrying::new(Box::new(store), place.into(), patience)
}

#[test]
fn s3_keeps_the_contract() {
    if !have("rclone") {
        return;
    }
    let server = Server::start("s3", &[]);
    let mut variables = server.variables();
    variables.push(("AWS_SESSION_TOKEN", "a/token+=".into()));
    let store = open("bucket/é w+&=%/x", &variables, PATIENCE);
    keeps_the_contract(&store, &server.bucket().join("é w+&=%/x"));

    fs::create_dir(server.bucket().join("heads")).unwrap();
    let names: Vec<_> = (0..1001).map(|at| (format!("{at:04x}"), 0)).collect();
    for (name, _) in &names {
        fs::write(server.bucket().join("heads").join(name), "").unwrap();
    }
    server::let_servers_notice();
    assert_eq!(
        listed(&open("bucket", &variables, PATIENCE), "heads"),
        names
    );

    let absent = open("absent", &variables, PATIENCE);
    assert!(failure(absent.list("heads")).contains("make the bucket"));
    assert!(failure(absent.get("heads/1", 9)).contains("make the bucket"));
    variables.push(("AWS_SECRET_ACCESS_KEY", "hunter2".into()));
    let refused = failure(open("bucket", &variables, PATIENCE).get("heads/0000", 9));
    assert!(refused.contains("403 SignatureDoesNotMatch; check the credentials"));
}

#[test]
fn a_certificate_must_be_from_a_trusted_authority_and_for_the_host() {
    if !have("rclone") || !have("openssl") {
        return;
    }
    let home = tempfile::tempdir().unwrap();
    let path = |name| home.path().join(name).to_str().unwrap().to_owned();
    let request = "req -x509 -nodes -newkey rsa:2048 -keyout key -out cert -subj /CN=test \
                   -addext subjectAltName=IP:127.0.0.1 -addext basicConstraints=CA:false";
    let mut openssl = std::process::Command::new("openssl");
    openssl.args(request.split(' ')).current_dir(&home);
    assert!(openssl.output().unwrap().status.success());
    let server = Server::start("s3", &["--cert", &path("cert"), "--key", &path("key")]);
    let store = |host: &str, bundle: String| {
        let url = (
            "AWS_ENDPOINT_URL",
            format!("https://{host}:{}", server.port),
        );
        let variables = [server.variables(), vec![url, ("AWS_CA_BUNDLE", bundle)]];
        open("bucket", &variables.concat(), PATIENCE)
    };
    let untrusted = failure(store("127.0.0.1", String::new()).list("heads"));
    assert!(untrusted.contains("UnknownIssuer"), "{untrusted}");
    let misnamed = failure(store("localhost", path("cert")).list("heads"));
    assert!(misnamed.contains("not valid for name"), "{misnamed}");
    keeps_the_contract(&store("127.0.0.1", path("cert")), &server.bucket());
}

/// A store whose server gives these answers, one to a connection, and the requests that it got.
/// An empty answer keeps the connection open and silent.
fn scripted(answers: &[String], patience: Duration) -> (Retrying, mpsc::Receiver<String>) {
    let listener = TcpListener::bind("127.0.0.1:0").unwrap();
    let variables = variables_for(listener.local_addr().unwrap().port());
    let (answers, (sender, requests)) = (answers.to_vec(), mpsc::channel());
    std::thread::spawn(move || {
        for answer in answers {
            let mut stream = listener.accept().unwrap().0;
            let lines = BufReader::new(&stream).lines().map(Result::unwrap);
            let head: Vec<_> = lines.take_while(|line| !line.is_empty()).collect();
            let _ = sender.send(head.join("\n"));
            let _ = stream.write_all(answer.as_bytes());
            if answer.is_empty() {
                let _ = std::io::copy(&mut stream, &mut std::io::sink());
            }
        }
    });
    (open("b", &variables, patience), requests)
}

/// `status` may be followed by headers.
fn answer(status: &str, body: &str) -> String {
    format!("HTTP/1.1 {status}\r\nConnection: close\r\n\r\n{body}")
}

fn page(inside: &str) -> String {
    answer(
        "200 OK",
        &format!("<ListBucketResult>{inside}</ListBucketResult>"),
    )
}

#[test]
fn what_may_pass_is_tried_again_until_the_time_is_up() {
    let answers = [
        answer("503 Busy", "<Error><Code>SlowDown</Code></Error>"),
        answer("200 OK\r\nContent-Length: 5", "cut"),
        answer("200 OK", "whole"),
    ];
    let (store, requests) = scripted(&answers, PATIENCE);
    assert_eq!(store.get("packs/1", 5).unwrap().unwrap(), b"whole");
    let requests: Vec<_> = requests.try_iter().collect();
    assert!(requests.len() == 3 && !requests.concat().contains(SECRET));

    let (store, _) = scripted(&vec![String::new(); 9], Duration::from_secs(1));
    assert!(failure(store.list("heads")).contains("no answer in time"));
}

#[test]
fn a_strange_answer_is_never_an_empty_remote_nor_followed_nor_quoted() {
    let elsewhere = TcpListener::bind("127.0.0.1:0").unwrap();
    elsewhere.set_nonblocking(true).unwrap();
    let moved = format!(
        "307 Moved\r\nLocation: http://{}/",
        elsewhere.local_addr().unwrap()
    );
    let more = "<IsTruncated>true</IsTruncated>";
    let again = page(&format!(
        "{more}<NextContinuationToken>t</NextContinuationToken>"
    ));
    let missing = answer("404 No", "<Error><Code>NoSuchKey</Code></Error>");
    let denied = "<Error><Code>AccessDenied</Code><Message>hunter2</Message></Error>";
    for (answers, expected) in [
        (vec![answer(&moved, "")], "follows no redirect"),
        (
            vec![answer("301 Moved\r\nx-amz-bucket-region: eu-west-3", "")],
            "set AWS_REGION=eu-west-3",
        ),
        (vec![answer("403 No", denied)], "403 AccessDenied"),
        (vec![answer("404 No", "hunter2")], "names an S3 server"),
        (vec!["hunter2\r\n\r\n".into()], "does not answer in HTTP"),
        (vec![answer("200 OK", "<html/>")], "not an S3 listing"),
        (vec![answer("200 OK", "")], "not an S3 listing"),
        (vec![answer("200 OK", "<ListBucketResult>")], "not an S3"),
        (vec![page(more)], "not an S3 listing"),
        (vec![page("<Contents><Key>a</Key></Contents>")], "not an S3"),
        (vec![again.clone(), again.clone()], "does not end"),
        (vec![again.clone(), missing], "broke off"),
    ] {
        let (store, requests) = scripted(&answers, PATIENCE);
        let text = failure(store.list("heads"));
        assert!(
            text.contains(expected) && !text.contains("hunter2"),
            "{text}"
        );
        assert_eq!(requests.try_iter().count(), answers.len());
    }
    assert!(elsewhere.accept().is_err());

    let (store, _) = scripted(&[answer("200 OK", "of no stated length")], PATIENCE);
    assert!(failure(store.get("packs/1", 5)).contains("larger than 5 bytes"));
}
