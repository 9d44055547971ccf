//! Decides whether a column's dates have the day or the month first.
//!
//! A date like 31/01/2024 exists in only one order, and so proves it. A year of two digits could
//! itself stand first, so a column that has one proves nothing.

use crate::io::names::quote;
use crate::io::options::DateOrder;
use crate::io::table::clues::Clue;
use crate::io::table::column::{Column, Reading};
use crate::setting::Setting;

/// Returns the order that a column's dates prove, if they prove exactly one.
pub fn shown_order(column: &Column) -> Option<DateOrder> {
    let mut orders = [DateOrder::DayFirst, DateOrder::MonthFirst].into_iter();
    let shown = orders
        .clone()
        .filter(|&it| column.clues.has(Clue::Order(it)));
    let is_sure = shown.count() == 1 && !column.clues.has(Clue::ShortYear);
    orders.find(|&order| is_sure && column.clues.has(Clue::Order(order)))
}

/// Gives a column of dates the order that it proves, or a fault if it needs one and proves none. A
/// *fault* is a row and a reason, and becomes an error only if the column is used.
pub fn settle(column: &mut Column) {
    if column.reading != Reading::Dates(None) {
        return;
    }
    if let Some(order) = shown_order(column) {
        column.reading = Reading::Dates(Some(order));
        return;
    }
    let clue = |clue| column.clues.get(clue);
    let orders = [DateOrder::DayFirst, DateOrder::MonthFirst];
    let doubt = clue(Clue::ShortYear).or(clue(Clue::EitherOrder));
    column.fault = match (orders.map(|order| clue(Clue::Order(order))), doubt) {
        ([Some(day), Some(month)], _) => {
            let [day_text, month_text] = [day, month].map(|it| quote(&it.text));
            let reason = format!(
                "{day_text} has the day first, and {month_text} the month. Use one order throughout"
            );
            Some((day.row.max(month.row), reason))
        }
        ([day, month], Some(doubt)) => {
            let [dmy, mdy] = orders.map(|order| Setting::DateOrder.with_word(order.name()));
            let advice = match (day, month) {
                (Some(_), _) => dmy,
                (_, Some(_)) => mdy,
                _ => format!("{dmy} or {mdy}"),
            };
            let text = quote(&doubt.text);
            let reason = format!("the order of the parts of {text} can't be told. Pass {advice}");
            Some((doubt.row, reason))
        }
        _ => None,
    };
}
