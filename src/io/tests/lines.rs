//! Lines that are no data, and rows that only look like such lines.

use super::{Job, Problem, names};
use crate::io::options::Header;

const ROWS: [[f64; 3]; 6] = [
    [1.0, 3.0, 7.1],
    [2.0, 1.0, 6.8],
    [3.0, 4.0, 12.3],
    [4.0, 1.0, 10.9],
    [5.0, 5.0, 17.2],
    [6.0, 9.0, 22.8],
];
const PLAIN: &str = "x,z,y\n1,3,7.1\n2,1,6.8\n3,4,12.3\n4,1,10.9\n5,5,17.2\n6,9,22.8\n";
const NAMED: &str =
    "shop,x,z,y\na,1,3,7.1\nb,2,1,6.8\nc,3,4,12.3\nd,4,1,10.9\ne,5,5,17.2\nf,6,9,22.8\n";

fn clean() -> Problem {
    Problem::new(&["x", "z"], &ROWS)
}

/// The text with `lines` after its first `after` lines.
fn with_lines(text: &str, after: usize, lines: &str) -> String {
    let mut all: Vec<_> = text.lines().collect();
    all.insert(after, lines);
    all.join("\n") + "\n"
}

#[test]
fn footers_are_left_out_under_every_delimiter() {
    for footer in [
        "(6 rows)",
        "\n6 rows selected.",
        "\n[6 rows x 3 columns]",
        "Quelle: Statistisches Bundesamt, 2024",
        "Data from the national survey",
        "Source: survey,,\n,,\n© 2024,,",
        "\nSource,Eurostat\nRows,6\nExported,2024-01-31",
        "* provisional\n** revised, see notes\n\n\n",
        "__________\n注：数据来源于统计局",
        "\nNotes:\n1. Provisional\n2. Revised in May\n3. One\n4. Two\n5. Three\n6. Four\n7. Five",
    ] {
        for (text, delimiter) in [PLAIN, NAMED]
            .into_iter()
            .flat_map(|it| [",", ";", "\t"].map(|by| (it, by)))
        {
            let job = Job::default();
            let text = format!("{text}{footer}\n").replace(',', delimiter);
            job.reads(text, &clean()).noted("left out a footer");
        }
    }
    Job::default().reads(
        format!("{PLAIN}6 rows selected.").replace(',', " "),
        &clean(),
    );
    Job::default().reads(
        format!("{PLAIN}All rights reserved, see terms, do not copy"),
        &clean(),
    );
    Job::default().reads(format!("{NAMED}Downloaded from the portal"), &clean());
    Job::default().reads(
        format!("{PLAIN}\nSource: survey of 2024\n(6 rows)").replace(',', " "),
        &clean(),
    );
}

#[test]
fn the_footer_flag_counts_lines_and_zero_keeps_them_all() {
    let under = |lines| Job::with(|job| job.options.footer = Some(lines));
    under(3).reads(format!("{PLAIN}7,7,7\n\n\"open"), &clean());
    under(1).reads(PLAIN, &Problem::new(&["x", "z"], &ROWS[..5]));
    under(0).refuses(format!("{PLAIN}Source: us\n"), &["line 8"]);
    under(9).refuses(PLAIN, &["no rows"]);
    let total = format!("{PLAIN}21,23,77.1\n");
    assert_eq!(under(0).problem(&total).unwrap().rows.len(), 7);
    let job = under(1);
    job.problem(total + "end\n").unwrap();
    job.noted("line 8 looks like a total, and is kept as a row: pass --footer 2");
}

#[test]
fn a_cut_off_last_line_stops_and_other_short_rows_lack_their_last_values() {
    let job = Job::default();
    for (text, last) in [
        (PLAIN, "7,2"),
        (PLAIN, "7,2\n"),
        (PLAIN, "7"),
        (PLAIN, "-"),
        (NAMED, "gam"),
        (NAMED, "g,7"),
    ] {
        let text = format!("{text}{last}");
        job.refuses(&text, &["line 8", "cut off", "--footer 1"]);
        Job::with(|job| job.options.footer = Some(1)).reads(&text, &clean());
    }
    job.reads(with_lines(PLAIN, 3, "7,2"), &clean().dropped(1))
        .noted("absent last cells");
    job.refuses(
        with_lines(PLAIN, 3, "7,2").replace(',', " "),
        &["line 4 has 2 fields"],
    );

    let job = Job::with(|job| job.selection.drop = names(&["note"]));
    let all_short = PLAIN.replace("x,z,y", "x,z,y,note");
    job.reads(&all_short, &clean());
    job.refuses(all_short.trim_end(), &["cut off"]);
    Job::default().refuses(&all_short, &["line 1 has 4 fields", "--drop \"note\""]);
}

#[test]
fn totals_are_known_by_their_sums_wherever_they_stand() {
    let job = Job::default();
    for (text, after, total) in [
        (PLAIN, 7, "21,23,77.1"),
        (PLAIN, 7, "Yhteensä,23,77.1"),
        (PLAIN, 1, "21,23,77.1"),
        (NAMED, 7, "কুল,21,23,77.1"),
        (NAMED, 7, ",,,\n,21,23,77.2\n\nSource: us"),
        (NAMED, 7, "Összesen,3.5,23,77.1"),
        (NAMED, 7, "Total,21,23,77.1\nMean,3.5,3.83,12.85"),
        (NAMED, 7, "All,21,23,77.1\nBoth,42,46,154.2"),
        (NAMED, 1, "Deutschland,21,23,77.1"),
    ] {
        job.reads(with_lines(text, after, total), &clean())
            .noted("with the total of other rows");
    }
    let grouped = with_lines(
        &with_lines(NAMED, 7, "Süd,15,15,50.9\nLand,21,23,77.1"),
        4,
        "Nord,6,8,26.2",
    );
    job.reads(grouped, &clean()).noted("left out 3 lines");

    job.refuses(
        with_lines(NAMED, 7, "Total,25,30,90"),
        &["line 8 may be a total"],
    );
    let doubtful = with_lines(NAMED, 7, "Land,3.5,3.8,77.1");
    job.refuses(
        doubtful,
        &["line 8 may be a total", "--footer 1", "--footer 0"],
    );
}

#[test]
fn a_total_is_found_below_more_rows_than_a_batch() {
    let rows: String = (0..70_000)
        .map(|row| format!("{},{}\n", row % 7, row % 5))
        .collect();
    let problem = Job::default().problem(format!("a,y\n{rows}210000,140000\n"));
    assert_eq!(problem.unwrap().rows.len(), 70_000);
}

#[test]
fn rows_that_add_up_by_chance_stay() {
    let job = Job::default();
    for text in [
        "x,y\n1,2\n2,4\n3,6\n",
        "s,x,y\na,1,2\nb,2,4\nc,3,6\nd,4,8\n",
        "a,b,y\n0,0,0\n1,0,2\n0,1,3\n1,1,5\n",
        "s,x,y\na,1,1\nb,2,2\nc,4,4\nd,8,8\ne,16,16\nf,32,32\ng,64,64\nh,128,128\ni,256,256\nj,512,512\n",
        &with_lines(NAMED, 7, "Total,7,2,19.5"),
    ] {
        assert_eq!(
            job.problem(text).unwrap().rows.len(),
            text.lines().count() - 1,
            "{text}"
        );
    }
    job.noted("line 8 looks like a total, and is kept");
}

#[test]
fn units_and_rules_under_the_header_are_skipped_and_a_row_of_strays_is_not() {
    let job = Job::default();
    for under in [
        "m,kg,s",
        "1,kg,s",
        "[m],[kg/m3],[-]",
        ",,Einwohner",
        "---,---,---",
        "-,-,-",
        "int,int,double",
        "%,%,%\n===,===,===",
    ] {
        job.reads(with_lines(PLAIN, 1, under), &clean())
            .noted("under the header");
    }
    job.reads(with_lines(NAMED, 1, "Name,Stück,€,t"), &clean());
    job.reads(
        with_lines(PLAIN, 1, "---+---+----").replace(',', " | "),
        &clean(),
    );
    job.refuses(
        with_lines(PLAIN, 1, "n.a.,tbd,unknown"),
        &["line 2", "--missing"],
    );
    job.refuses(
        with_lines(PLAIN, 1, "k.A.,k.A.,k.A."),
        &["line 2", "--missing"],
    );
}

#[test]
fn comments_and_the_headings_of_joined_files_are_skipped() {
    let job = Job::default();
    for line in [
        "# second batch, in May",
        "# 9,9,9",
        "// checked",
        "% 1,2",
        "#TODO",
        "Second batch",
        "Second batch,,",
    ] {
        job.reads(with_lines(PLAIN, 3, line), &clean())
            .noted("comments or text, the first at line 4");
    }
    job.reads(with_lines(NAMED, 3, "# g,7,7,7"), &clean());
    for header in ["x,z,y", "\u{FEFF}\"x\",\"z\",\"y\"", "X,Z,Y"] {
        job.reads(with_lines(PLAIN, 4, header), &clean())
            .noted("heading again");
    }
    let titled = format!("Sales\n{}", with_lines(NAMED, 1, ",m,kg,s"));
    job.reads(
        with_lines(&titled, 6, "Sales\nshop,x,z,y\n,m,kg,s"),
        &clean(),
    );
    job.refuses(with_lines(PLAIN, 4, "z,x,y"), &["line 5", "not a number"]);
    job.refuses(
        with_lines(PLAIN, 4, "#REF!,1,2"),
        &["line 5", "not a number"],
    );
    job.refuses(
        format!("{PLAIN}#DIV/0!,#DIV/0!,#DIV/0!\n"),
        &["line 8", "not a number"],
    );
}

#[test]
fn a_scale_over_the_columns_needs_a_flag_and_a_regular_row_does_not() {
    let rows = PLAIN.split_once('\n').unwrap().1;
    for header in [
        "400.5,401.0,401.5",
        "1990,2000,2010",
        "2500,2498,2496",
        "100,250,1000",
        "0.1,0.2,0.3",
    ] {
        let text = format!("{header}\n{rows}{header}\n");
        Job::default().refuses(&text, &["line 1", "--header yes"]);
        let job = Job::with(|job| job.options.header = Header::Yes);
        assert_eq!(job.problem(text).unwrap().rows, clean().rows);
    }
    for text in [
        format!("2,4,6\n{rows}"),
        "1,2,3\n4,5,6\n7,8,9\n10,11,12\n".to_owned(),
    ] {
        assert_eq!(
            Job::default().problem(&text).unwrap().rows.len(),
            text.lines().count()
        );
    }
}

#[test]
fn a_backslash_escapes_a_quote_only_where_it_must() {
    for (field, text) in [
        (r#""the \"a\", one""#, r#"the "a", one"#),
        (r#""5\"""#, r#"5""#),
        (r#""C:\""#, r"C:\"),
        (r#""{""a\"",1}""#, r#"{"a\",1}"#),
    ] {
        let job = Job::with(|job| job.selection.categorical = names(&["c"]));
        let design = job
            .design(format!("c,y\n{field},1\n{field},2\n~,3\n~,4\n"))
            .unwrap();
        assert_eq!(
            design.schema().inputs[0]
                .categories
                .as_ref()
                .unwrap()
                .levels,
            [text, "~"]
        );
    }
}
