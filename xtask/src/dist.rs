//! Packages for people who do not build from source.

use std::fs::{self, Permissions};
use std::os::unix::fs::PermissionsExt;
use std::path::{Path, PathBuf};
use std::process::Command;

use anyhow::{Context, Result};

use crate::{cargo, output_of, workspace};

const VERSION: &str = env!("CARGO_PKG_VERSION");
const PROGRAMS: [&str; 2] = ["akt", "akt-agent"];

/// Build a tarball and, where dpkg-deb is installed, a .deb
#[derive(clap::Args)]
pub struct Args {
    /// Where the packages go [default: target/dist]
    #[arg(long, value_name = "DIR")]
    output: Option<PathBuf>,
}

pub fn run(args: Args) -> Result<()> {
    let target = target_directory()?;
    let mut build = cargo();
    build.args(["build", "--release", "--locked"]);
    output_of(build.args(PROGRAMS.iter().flat_map(|name| ["--package", name])))?;
    let built = target.join("release");
    let output = args.output.unwrap_or_else(|| target.join("dist"));
    fs::create_dir_all(&output)?;

    println!("{}", tarball(&built, &output)?.display());
    match output_of(Command::new("dpkg").arg("--print-architecture")) {
        Ok(architecture) => println!("{}", deb(&built, &output, architecture.trim())?.display()),
        Err(error) => eprintln!("no .deb was built: {error}"),
    }
    Ok(())
}

fn target_directory() -> Result<PathBuf> {
    let metadata = output_of(cargo().args(["metadata", "--no-deps", "--format-version=1"]))?;
    let metadata: serde_json::Value = serde_json::from_str(&metadata)?;
    let directory = metadata["target_directory"].as_str();
    Ok(directory.context("cargo names no target directory")?.into())
}

/// One directory, laid out like `/usr/local`.
fn tarball(built: &Path, output: &Path) -> Result<PathBuf> {
    use std::env::consts::{ARCH, OS};
    let name = format!("akt-{VERSION}-{ARCH}-{OS}");
    let stage = tempfile::tempdir()?;
    let prefix = stage.path().join(&name);
    lay_out(built, &prefix, "site-functions")?;
    // Given a bare name, systemd looks in both /usr/local/bin and /usr/bin.
    let unit = prefix.join("lib/systemd/user/akt-agent.service");
    write(&unit, fs::read_to_string(&unit)?.replace("=/usr/bin/", "="))?;
    open_to_all(stage.path())?;
    let archive = output.join(format!("{name}.tar.gz"));
    let mut tar = Command::new("tar");
    tar.args(["--owner=0", "--group=0", "--numeric-owner", "-czf"]);
    output_of(tar.arg(&archive).arg("-C").arg(stage.path()).arg(name))?;
    Ok(archive)
}

fn deb(built: &Path, output: &Path, architecture: &str) -> Result<PathBuf> {
    let stage = tempfile::tempdir()?;
    let usr = stage.path().join("usr");
    lay_out(built, &usr, "vendor-completions")?;
    let docs = usr.join("share/doc/akt");
    fs::rename(docs.join("LICENSE"), docs.join("copyright"))?;
    output_of(Command::new("gzip").arg("-9nr").arg(usr.join("share/man")))?;
    let usage = output_of(Command::new("du").arg("-sk").arg(&usr))?;
    let kibibytes = usage.split_whitespace().next().unwrap_or_default();
    let libc = libc_needed(built)?;
    let control = format!(
        "Package: akt
Version: {VERSION}
Architecture: {architecture}
Maintainer: The akt project
Installed-Size: {kibibytes}
Depends: libc6 (>= 2.{libc}), libgcc-s1
Suggests: age, gnupg, openssh-client, fuse3, pinentry, wl-clipboard | xclip | xsel
Section: utils
Priority: optional
Description: encrypted wallet for passwords, one-time codes and documents
 akt keeps secrets and files in one wallet that passwords, age or GPG keys open.
 Every change is atomic, and it reads and writes the wallets of Ada akt.
"
    );
    write(&stage.path().join("DEBIAN/control"), control)?;
    open_to_all(stage.path())?;
    let package = output.join(format!("akt_{VERSION}_{architecture}.deb"));
    let mut dpkg = Command::new("dpkg-deb");
    dpkg.args(["--root-owner-group", "--build"]);
    output_of(dpkg.arg(stage.path()).arg(&package))?;
    Ok(package)
}

/// Puts every file of an installation under `prefix`.
fn lay_out(built: &Path, prefix: &Path, zsh_directory: &str) -> Result<()> {
    for program in PROGRAMS {
        let installed = prefix.join("bin").join(program);
        write(&installed, fs::read(built.join(program))?)?;
        fs::set_permissions(installed, Permissions::from_mode(0o755))?;
    }
    let akt = || Command::new(built.join("akt"));
    output_of(akt().arg("man-pages").arg(prefix.join("share/man/man1")))?;
    add_agent_help(built, &prefix.join("share/man/man1/akt-agent.1"))?;
    for (shell, place) in [
        ("bash", "bash-completion/completions/akt"),
        ("zsh", &format!("zsh/{zsh_directory}/_akt")),
        ("fish", "fish/vendor_completions.d/akt.fish"),
    ] {
        let script = output_of(akt().args(["completions", shell]))?;
        write(&prefix.join("share").join(place), script)?;
    }
    let copy = |source: &str, directory: &str| {
        let name = source.rsplit('/').next().unwrap_or(source);
        let content = fs::read(workspace().join(source)).with_context(|| source.to_owned())?;
        write(&prefix.join(directory).join(name), content)
    };
    copy("bins/akt-agent/akt-agent.service", "lib/systemd/user")?;
    copy("README.md", "share/doc/akt")?;
    copy("LICENSE", "share/doc/akt")?;
    let mut pages = Command::new("cp");
    pages.arg("-R").arg(workspace().join("docs"));
    output_of(pages.arg(prefix.join("share/doc/akt"))).map(drop)
}

/// `akt agent` and `akt-agent` have one page name, so the program's help joins the command's page.
fn add_agent_help(built: &Path, page: &Path) -> Result<()> {
    let help = output_of(Command::new(built.join("akt-agent")).arg("--help"))?;
    let help = help.trim_end().replace('-', r"\-").replace('\n', "\n\\&");
    let command = fs::read_to_string(page)?;
    write(
        page,
        format!("{command}.SH THE PROGRAM\n.nf\n{help}\n.fi\n"),
    )
}

/// The highest N among the symbol versions `GLIBC_2.N` that the programs ask for.
fn libc_needed(built: &Path) -> Result<u32> {
    let mut highest = 0;
    for program in PROGRAMS {
        let image = fs::read(built.join(program))?;
        let minors = image.split(|&byte| byte == 0).filter_map(|string| {
            let version = str::from_utf8(string.strip_prefix(b"GLIBC_2.")?).ok()?;
            version.split('.').next()?.parse().ok()
        });
        highest = minors.fold(highest, u32::max);
    }
    Ok(highest)
}

/// Makes the modes independent of the builder's umask.
fn open_to_all(stage: &Path) -> Result<()> {
    output_of(Command::new("chmod").args(["-R", "u=rwX,go=rX"]).arg(stage)).map(drop)
}

fn write(path: &Path, content: impl AsRef<[u8]>) -> Result<()> {
    fs::create_dir_all(path.parent().context("a file needs a directory")?)?;
    fs::write(path, content).with_context(|| format!("cannot write {}", path.display()))
}
