//! Draws the state. Every text from the wallet is escaped here or was in the catalog.

use ratatui_core::buffer::Buffer;
use ratatui_core::layout::{Position, Rect};
use ratatui_core::style::Stylize;
use ratatui_core::text::{Line, Span, Text};
use ratatui_core::widgets::Widget;

use super::app::{App, Mode};
use super::catalog::Content;
use super::form::{Form, is_public};
use super::input::Input;
use crate::secrets::login::{Login, meaning_of};
use crate::secrets::otp::{self, Counter};
use crate::terminal::escape::escape;
use crate::terminal::time::{now, utc};

/// Of one length, whatever it hides.
const MASK: &str = "••••••••";
const LABEL: usize = 10;
const BAR: u64 = 10;

pub(super) fn locked(buffer: &mut Buffer, complaint: &str) -> Option<Position> {
    let lines = vec![
        "Locked".bold().into(),
        keys("Enter unlock|Esc quit"),
        complaint.red().into(),
    ];
    Text::from(lines)
        .centered()
        .render(rows(buffer.area, buffer.area.height / 3, 3), buffer);
    None
}

/// Returns the place of the cursor.
pub(super) fn draw(buffer: &mut Buffer, app: &mut App) -> Option<Position> {
    let area = buffer.area;
    if area.width < 30 || area.height < 8 {
        "too small".render(area, buffer);
        return None;
    }
    let body = rows(area, 2, area.height - 5);
    let left = Rect {
        width: area.width * 2 / 5,
        ..body
    };
    let right = Rect {
        x: left.width + 2,
        width: area.width - left.width - 2,
        ..body
    };
    frame(buffer, body, left.width, app);
    list(buffer, left, app);
    let count = format!("{}/{} ", app.found.len(), app.items.len());
    Line::from(count.dim())
        .right_aligned()
        .render(rows(area, 0, 1), buffer);
    let searching = typed(buffer, rows(area, 0, 1), " > ".cyan(), &app.query, true);
    let (lines, cursor) = match (&app.mode, app.item()) {
        (Mode::Editing(editing), _) => return Some(form(buffer, right, editing, app.is_revealing)),
        (
            Mode::History {
                name,
                versions,
                chosen,
            },
            _,
        ) => {
            let mut lines = vec![
                Line::from(format!("History of {}", escape(name)).bold()),
                Line::default(),
            ];
            let room = usize::from(right.height / 3).max(1);
            for (index, it) in versions
                .iter()
                .enumerate()
                .skip(chosen / room * room)
                .take(room)
            {
                let line = Line::from(format!(
                    "{:>3}  {} {} UTC ",
                    it.number,
                    it.verb,
                    utc(it.time)
                ));
                lines.push(if index == *chosen {
                    line.reversed()
                } else {
                    line
                });
            }
            lines.push(Line::default());
            lines.extend(details(&versions[*chosen].content, name, app.is_revealing));
            (lines, None)
        }
        (_, Some(item)) => {
            let mut lines = vec![Line::from(item.label.clone().bold()), Line::default()];
            lines.extend(details(&item.content, &item.name, app.is_revealing));
            lines.extend([
                Line::default(),
                field("changed", format!("{} UTC", utc(item.updated)).dim()),
            ]);
            (lines, Some(searching))
        }
        (_, None) => (
            vec!["Nothing here. ^N adds a login.".dim().into()],
            Some(searching),
        ),
    };
    let lines = lines
        .into_iter()
        .flat_map(|line| wrapped(line, right.width.into()));
    Text::from_iter(lines.take(right.height.into())).render(right, buffer);
    cursor
}

fn rows(area: Rect, first: u16, count: u16) -> Rect {
    Rect {
        y: area.y + first,
        height: count,
        ..area
    }
    .intersection(area)
}

/// The rules around the two panes, and the two rows below them.
fn frame(buffer: &mut Buffer, body: Rect, divide: u16, app: &App) {
    let (area, bottom) = (buffer.area, body.bottom());
    for (y, joint) in [(body.y - 1, "┬"), (bottom, "┴")] {
        let [before, after] = [divide, area.width - divide - 1].map(|it| "─".repeat(it.into()));
        format!("{before}{joint}{after}")
            .dim()
            .render(rows(area, y, 1), buffer);
    }
    for y in body.y..bottom {
        "│".dim().render(Rect::new(divide, y, 1, 1), buffer);
    }
    let fate = if app.keeps_history {
        "History keeps it."
    } else {
        "This wallet keeps no history."
    };
    let message = match (&app.mode, &app.message) {
        (Mode::Removing(name), _) => format!(" {fate} Remove '{}'?", escape(name)).red().bold(),
        (_, Ok(done)) => format!(" {}", escape(done)).green(),
        (_, Err(failure)) => format!(" {}", escape(failure)).red(),
    };
    let hints = match app.mode {
        Mode::Browsing => "Enter copy|^U user|^T code|^R show|^N new|^E edit|^D remove|Tab history",
        Mode::Editing(_) => "Enter save|Tab next|^G generate|^R show|^J new line|Esc cancel",
        Mode::Removing(_) => "y remove|n keep",
        Mode::History { .. } => "Enter restore|^R show|Esc back",
    };
    message.render(rows(area, bottom + 1, 1), buffer);
    keys(hints).render(rows(area, bottom + 2, 1), buffer);
}

fn keys(hints: &str) -> Line<'_> {
    let pairs = hints.split('|').filter_map(|hint| hint.split_once(' '));
    pairs
        .flat_map(|(key, what)| [format!(" {key}").cyan(), format!(" {what} ").dim()])
        .collect()
}

fn list(buffer: &mut Buffer, area: Rect, app: &mut App) {
    let height = usize::from(area.height);
    let visible = app
        .found
        .iter()
        .enumerate()
        .skip(app.chosen / height * height);
    for ((place, &index), row) in visible.zip(area.rows()) {
        let (item, mut line) = (&app.items[index], Line::from(" "));
        let marks = app.search.marks(item);
        for (at, character) in (0..).zip(item.label.chars().take(area.width.into())) {
            let span = Span::from(character.to_string());
            line.push_span(if marks.contains(&at) && place != app.chosen {
                span.cyan().bold()
            } else {
                span
            });
        }
        if let Content::Removed = item.content {
            line = line.dim();
            line.push_span(" (removed)");
        }
        if place == app.chosen {
            line.reversed()
        } else {
            line
        }
        .render(row, buffer);
    }
}

fn label(key: &str) -> Span<'static> {
    format!("{:width$} ", escape(key), width = LABEL - 1).dim()
}

fn field(key: &str, value: Span<'static>) -> Line<'static> {
    Line::from(vec![label(key), value])
}

/// A long value goes on below, so that all of a password can be read.
fn wrapped(line: Line<'static>, width: usize) -> Vec<Line<'static>> {
    let [key, value] = &line.spans[..] else {
        return vec![line];
    };
    let (mut lines, mut used) = (vec![Line::from(key.clone())], key.width());
    for character in value.content.chars().take(8192) {
        let span = Span::styled(character.to_string(), value.style);
        if used + span.width() > width {
            lines.push(label("").into());
            used = LABEL;
        }
        used += span.width();
        lines
            .last_mut()
            .into_iter()
            .for_each(|line| line.push_span(span.clone()));
    }
    lines
}

fn details(content: &Content, name: &[u8], reveals: bool) -> Vec<Line<'static>> {
    let login = match content {
        Content::Login(login) => login,
        Content::Other(description) => return vec![description.clone().into()],
        Content::Removed => return vec!["Removed. Tab shows what can be restored.".into()],
    };
    let (mut lines, mut unnamed) = (Vec::new(), 0);
    let mut add = |key: &str, value: &str| match reveals || is_public(key) {
        true => {
            let keys = [key].into_iter().chain(std::iter::repeat(""));
            lines.extend(
                keys.zip(value.lines())
                    .map(|(key, line)| field(key, escape(line).into())),
            );
        }
        false => lines.push(field(key, MASK.into())),
    };
    if !login.password.is_empty() && !otp::is_uri(&login.password) {
        add("password", &login.password);
    }
    for (key, value) in login.fields().filter(|(_, value)| !value.is_empty()) {
        match meaning_of(key) {
            Some("totp") => {}
            // In a value that is no login, other keys would be pieces of the secret.
            None if !reveals => unnamed += 1,
            _ if key.is_empty() => add("notes", &value),
            _ => add(key, &value),
        }
    }
    lines.extend(code(login, name, reveals));
    lines.extend((unnamed > 0).then(|| field("", format!("and {unnamed} more").dim())));
    lines
}

fn code(login: &Login, name: &[u8], reveals: bool) -> Option<Line<'static>> {
    let Ok(one_time) = login.one_time(name)? else {
        return Some(field("code", "its secret gives no codes".red()));
    };
    let Counter::Period(period) = one_time.account.counter() else {
        return Some(field("code", "^T copies the next one".dim()));
    };
    let time = now();
    let code = if reveals {
        one_time.account.code(time).ok()?
    } else {
        "••••••".into()
    };
    let left = period - time % period;
    let full = left.saturating_mul(BAR).div_ceil(period).min(BAR);
    let bar = "━".repeat(full as usize);
    let bar = if left <= 5 { bar.red() } else { bar.green() };
    let rest = "─".repeat((BAR - full) as usize).dim();
    Some(Line::from(vec![
        label("code"),
        format!("{code}  ").into(),
        bar,
        rest,
        format!(" {left} s").into(),
    ]))
}

fn form(buffer: &mut Buffer, area: Rect, form: &Form, reveals: bool) -> Position {
    let title = if form.original.is_some() {
        "Edit"
    } else {
        "New login"
    };
    title.bold().render(area, buffer);
    let (area, mut cursor) = (rows(area, 2, area.height), Position::ORIGIN);
    let first = (form.focus + 1).saturating_sub(area.height.into());
    for ((index, row), place) in form.rows.iter().enumerate().skip(first).zip(area.rows()) {
        let key = if reveals || row.is_usual() {
            &row.key
        } else {
            "other"
        };
        let key = if index == form.focus {
            label(key).not_dim().cyan()
        } else {
            label(key)
        };
        let shows = reveals || index == 0 || is_public(&row.key);
        let end = typed(buffer, place, key, &row.input, shows);
        cursor = if index == form.focus { end } else { cursor };
    }
    cursor
}

/// Draws a line of input so that its cursor is in sight, and returns where that is.
fn typed(
    buffer: &mut Buffer,
    area: Rect,
    prompt: Span<'static>,
    input: &Input,
    shows: bool,
) -> Position {
    let cell = |character: char| {
        Span::from(if shows {
            escape(character.to_string())
        } else {
            "•".into()
        })
    };
    let (before, after) = input.halves();
    let mut used = prompt.width();
    let fitting = before.chars().rev().map(cell).take_while(|span| {
        let fits = used + span.width() < area.width.into();
        used += if fits { span.width() } else { 0 };
        fits
    });
    let mut spans: Vec<_> = fitting.chain([prompt]).collect();
    spans.reverse();
    spans.extend(after.chars().take(area.width.into()).map(cell));
    Line::from(spans).render(area, buffer);
    Position::new(area.x + used.min(area.width.into()) as u16, area.y)
}
