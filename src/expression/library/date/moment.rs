//! The value behind both `DateTime` and `DateTimeOffset`.

use chrono::{Datelike, Months, NaiveDate, NaiveDateTime, Timelike};

use super::parse::{self, Reading};
use crate::expression::budget::Budget;
use crate::expression::error::{Fault, Result};
use crate::expression::format::date::{Zone, date_pieces, expand, format_date};
use crate::expression::library::time_span::{DAY, MINUTE, SECOND};
use crate::expression::text::Text;
use crate::expression::types::Type;
use crate::expression::value::{Key, Object};

pub const MAX_TICKS: i64 = 3_155_378_975_999_999_999;
pub const UNIX_EPOCH: i64 = 621_355_968_000_000_000;

#[derive(Clone, Copy)]
pub struct DateTime {
    /// What the zone's clock reads, in tenths of a microsecond since the year 1 began.
    pub ticks: i64,
    pub zone: Zone,
}

impl DateTime {
    pub(super) fn new(ticks: i64, zone: Zone) -> Result<Self> {
        let moment = Self { ticks, zone };
        let range = 0..=MAX_TICKS;

        if !range.contains(&ticks) || !range.contains(&moment.utc_ticks()) {
            return Err(Fault::out_of_range());
        }
        Ok(moment)
    }

    /// The parts run from the year to the second.
    pub(super) fn from_parts(parts: [i64; 6], ticks: i64, zone: Zone) -> Result<Self> {
        let [year, month, day, hour, minute, second] =
            parts.map(|part| u16::try_from(part).unwrap_or(u16::MAX));

        let clock = NaiveDate::from_ymd_opt(year.into(), month.into(), day.into())
            .filter(|_| (1..=9999).contains(&year))
            .and_then(|date| date.and_hms_opt(hour.into(), minute.into(), second.into()));
        Self::new(
            ticks_of(clock.ok_or_else(Fault::out_of_range)?) + ticks,
            zone,
        )
    }

    pub fn from_unix_micros(micros: i64) -> Self {
        let ticks = micros.saturating_mul(10).saturating_add(UNIX_EPOCH);
        Self {
            ticks: ticks.clamp(0, MAX_TICKS),
            zone: Zone::Utc,
        }
    }

    pub(super) fn now() -> Self {
        Self::from_unix_micros(chrono::Utc::now().timestamp_micros())
    }

    /// What `DateTime.Parse` gives: a text that names a zone becomes local time.
    pub fn parse(text: &str) -> Result<Self> {
        let written = Self::read(parse::any_form(text))?;
        match written.zone {
            Zone::Unspecified => Ok(written),
            _ => written.in_zone(Zone::Local),
        }
    }

    /// It keeps the zone as it was written. What was left out of the date is today's.
    pub(super) fn read(reading: Option<Reading>) -> Result<Self> {
        let invalid = || Fault::format("String was not recognized as a valid DateTime.");
        let reading = reading.ok_or_else(invalid)?;
        let today = Self::now().clock();

        let [year, month, day] = match reading.date {
            [None, None, None] => [
                today.year().into(),
                today.month().into(),
                today.day().into(),
            ],
            [year, month, day] => [
                year.unwrap_or(today.year().into()),
                month.unwrap_or(1),
                day.unwrap_or(1),
            ],
        };
        let [hour, minute, second] = reading.time;

        let parts = [year, month, day, hour, minute, second];
        let zone = reading.zone.unwrap_or(Zone::Unspecified);
        Self::from_parts(parts, reading.ticks, zone).map_err(|_| invalid())
    }

    pub(super) fn has_offset(self) -> bool {
        matches!(self.zone, Zone::Offset(_))
    }

    pub(super) fn utc_ticks(self) -> i64 {
        self.ticks - i64::from(self.zone.minutes()) * MINUTE
    }

    /// The same moment, as another zone's clock reads it.
    pub(super) fn in_zone(self, zone: Zone) -> Result<Self> {
        Self::new(self.utc_ticks() + i64::from(zone.minutes()) * MINUTE, zone)
    }

    pub(super) fn clock(self) -> NaiveDateTime {
        let seconds = self.ticks / SECOND - UNIX_EPOCH / SECOND;
        let nanoseconds = self.ticks.rem_euclid(SECOND) as u32 * 100;
        chrono::DateTime::from_timestamp(seconds, nanoseconds)
            .unwrap_or_default()
            .naive_utc()
    }

    pub(super) fn plus(self, ticks: i64) -> Result<Self> {
        Self::new(self.ticks.saturating_add(ticks), self.zone)
    }

    pub(super) fn plus_months(self, months: i64) -> Result<Self> {
        let count = Months::new(months.unsigned_abs().min(120_000) as u32);
        let clock = if months < 0 {
            self.clock().checked_sub_months(count)
        } else {
            self.clock().checked_add_months(count)
        };
        Self::new(ticks_of(clock.ok_or_else(Fault::out_of_range)?), self.zone)
    }

    pub fn to_string_as(self, format: &str) -> Result<String> {
        self.to_string_in(format, false)
    }

    pub(super) fn to_string_in(self, format: &str, is_invariant: bool) -> Result<String> {
        if self.has_offset() && format.is_empty() {
            return self.to_string_in(&(expand("G", is_invariant)? + " zzz"), is_invariant);
        }

        let shown = match format {
            "r" | "R" | "u" => self.in_zone(Zone::Utc)?,
            _ => self,
        };
        format_date(
            shown.clock(),
            shown.zone,
            &date_pieces(format, is_invariant)?,
        )
    }
}

fn ticks_of(clock: NaiveDateTime) -> i64 {
    let days = i64::from(clock.num_days_from_ce() - 1);
    let seconds = i64::from(clock.num_seconds_from_midnight());
    days * DAY + seconds * SECOND + i64::from(clock.nanosecond() / 100)
}

impl Object for DateTime {
    fn type_of(&self) -> Type {
        Type::named(if self.has_offset() {
            "DateTimeOffset"
        } else {
            "DateTime"
        })
    }

    fn format(&self, format: &str, _: &Budget) -> Result<Text> {
        Ok(self.to_string_as(format)?.into())
    }

    fn key(&self) -> Option<Key> {
        Some(Key::Whole(self.type_of().name, self.utc_ticks().into()))
    }
}
