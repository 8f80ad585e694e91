//! The table, plot and page of `estimate`.

use serde_json::{Value, json};

use crate::campaign::night;
use crate::support::{Folder, Run, SMALL, column, number};

const ALL: &str = "--csv t.csv --plot p.svg --report r.html";

fn page(folder: &Folder) -> String {
    String::from_utf8(folder.read("r.html")).unwrap()
}

#[test]
fn the_table_has_the_digits_of_the_json_however_frames_are_taken() {
    let folder = night(&["--card V=-1.5", "--card V=2", "--card V=2"]);
    for (flags, rows, name) in
        [("", 3, "file"), ("--combine", 1, "frames"), ("--group-by V", 2, "value")]
    {
        let call = format!("estimate night --dark-current --json --force {ALL} {flags}");
        let (lines, table) = (folder.run(&call).expect_status(0).lines(), folder.table("t.csv"));
        assert_eq!((lines.len(), table.len()), (rows, rows));
        for (line, row) in lines.iter().zip(&table) {
            assert_eq!(row[name], line[name]);
            assert_eq!(row["spurious_charge"], line["spurious_charge"]["value"]);
            assert_eq!(row["spurious_charge_error"], line["spurious_charge"]["standard_error"]);
            assert_eq!(row["dark_current"], line["dark_current"]["value"]);
            for name in ["first_stage_charge", "stage_charge", "transfer_loss"] {
                let figure = &line["register"][name];
                assert_eq!(number(&row[name]), number(&figure["value"]));
                assert_eq!(row[format!("{name}_error")], figure["standard_error"]);
            }
        }
        assert!(folder.picture_texts("p.svg").iter().any(|text| text.contains("spurious charge")));
        let budget = usize::from(flags.contains("--group-by"));
        assert_eq!(page(&folder).matches("<svg").count(), 1 + budget + 2 * rows);
    }
}

#[test]
fn a_scan_over_decades_is_logarithmic_and_loses_no_point() {
    let folder = Folder::new();
    let frame = SMALL.replace("--spurious-charge 0.02", "");
    // An echo of the opposite sign makes the uncorrected covariance negative.
    let charges =
        ["0.005", "0.5", "0.02", "0", "0 --noise echo:share=-1", "0 --seed 1", "0 --seed 2"];
    for (n, charge) in charges.iter().enumerate() {
        folder
            .result(&format!("simulate {n}.fits {frame} --spurious-charge {charge} --card V={n}"));
    }
    let draw = |files: &str| {
        folder.run(&format!("estimate {files} --correction none --force {ALL}")).expect_status(0);
        let has = |words: &str| folder.picture_texts("p.svg").iter().any(|t| t.contains(words));
        assert_eq!(has("max(value, 0) + 2 errors"), has("upper limit"));
        assert_eq!(page(&folder).contains("drawn as an upper limit"), has("upper limit"));
        (has("10⁻²") && has("0.1"), has("upper limit"), has("far below 0"))
    };
    assert_eq!(draw("0.fits 2.fits 3.fits --group-by V"), (false, false, false));
    assert_eq!(draw("0.fits 1.fits 3.fits"), (false, false, false));
    assert_eq!(draw("0.fits 1.fits --group-by V"), (true, false, false));
    assert_eq!(draw(". --group-by V"), (true, true, true));
    // Each mark is in the legend too. A cross is two thick lines.
    let svg = String::from_utf8(folder.read("p.svg")).unwrap();
    let count = |tag: &str, with: &str| {
        svg.lines().filter(|line| line.starts_with(tag) && line.contains(with)).count()
    };
    let entries = folder.picture_texts("p.svg").iter().filter(|t| t.contains("±1 error")).count();
    let pull =
        |row: &Value| number(&row["spurious_charge"]) / number(&row["spurious_charge_error"]);
    let pulls: Vec<_> = folder.table("t.csv").iter().map(pull).collect();
    let above = |least: f64| pulls.iter().filter(|&&pull| pull > least).count();
    assert_eq!(count("<circle", ""), above(2.0) + entries);
    assert_eq!(count("<polygon", ""), above(-3.0) - above(2.0) + 1);
    assert_eq!(count("<line", "stroke-width=\"2\""), 2 * (charges.len() - above(-3.0) + 1));
}

#[test]
fn the_page_of_one_file_has_its_result_pictures_and_sources() {
    let folder = Folder::with_frame();
    let printed = folder.run("estimate a.fits --report r.html").expect_status(0).stdout;
    let page = page(&folder);
    for line in printed.lines().skip(1) {
        assert!(page.contains(line), "{line}");
    }
    for words in [
        "default-src 'none'",
        "after cleaning",
        "against the theory",
        "register's fit",
        "read noise",
    ] {
        assert!(page.contains(words), "{words}");
    }
    assert!(!page.contains("<script") && !page.contains("href") && !page.contains("src="));
}

#[test]
fn columns_that_were_cut_are_drawn_and_do_not_set_the_scale() {
    let folder = night(&["", "--noise tail:charge=50,length=2"]);
    for (file, is_cut) in [("night/1.fits", false), ("night/2.fits", true)] {
        folder.run(&format!("estimate {file} --force {ALL}")).expect_status(0);
        let texts = folder.picture_texts("p.svg");
        for (words, shown) in [("used, ±1", true), ("columns cut", is_cut), ("off scale", is_cut)]
        {
            assert_eq!(texts.iter().any(|text| text.contains(words)), shown, "{file}: {words}");
            assert_eq!(page(&folder).contains(words), shown, "{file}: {words}");
        }
        // The packets that were used hold about 1 e⁻.
        assert!(texts.contains(&"0.4".into()) || texts.contains(&"0.5".into()), "{texts:?}");
    }
}

#[test]
fn the_lag_scan_is_the_groups_after_cleaning_or_else_a_frames_before() {
    let folder = night(&["", ""]);
    for (correction, is_cleaned) in [("auto", true), ("none", false), ("decorrelate", false)] {
        folder.result(&format!("estimate night --combine --correction {correction} --force {ALL}"));
        assert_eq!(page(&folder).contains("all rows in the result, after cleaning"), is_cleaned);
        assert_eq!(page(&folder).contains("the first frame's pixels as they are"), !is_cleaned);
    }
}

#[test]
fn the_page_of_many_files_is_bounded_and_shows_the_doubtful() {
    let folder = Folder::new();
    let tiny = SMALL.replace("--rows 200", "--rows 40");
    folder.result(&format!("simulate a.fits {tiny}"));
    folder.result(&format!("simulate odd.fits {tiny} --format int32"));
    folder.replace_card("odd.fits", "EXTNAME", "BLANK   =          99999999999");
    let files = "a.fits gone.fits ".repeat(510);
    folder.run(&format!("estimate {files} odd.fits --report r.html")).expect_status(1);
    let page = page(&folder);
    assert!(page.len() < 1_500_000, "{}", page.len());
    for words in ["12 of the 511 results", "<h2>odd.fits", "and 311 more", "and 310 more"] {
        assert!(page.contains(words), "{words}");
    }
}

#[test]
fn header_text_stays_text() {
    let texts = ["+1+1", "-1+1", "<script>", "=1+1", "@A1"];
    let cards = texts.map(|text| format!("--card V={text}"));
    let mut flags = vec!["--card V=-3", "--card V=tab"];
    flags.extend(cards.iter().map(String::as_str));
    let folder = night(&flags);
    folder.replace_card("night/2.fits", "V       =", "V       = 'z\u{1b}[2J'");
    let run = folder.run(&format!("estimate night --group-by V {ALL}")).expect_status(0);
    assert!(run.stdout.contains(r"z\u{1b}[2J"), "{run:#?}");
    let values = Value::from(column(&folder.table("t.csv").into(), "value"));
    assert_eq!(values, json!([-3.0, "'+1+1", "'-1+1", "<script>", "'=1+1", "'@A1", r"z\u{1b}[2J"]));
    assert!(page(&folder).contains("<td>&lt;script&gt;") && !page(&folder).contains("<script"));
    assert!(!page(&folder).contains('\u{1b}'));
    assert!(folder.picture_texts("p.svg").contains(&"-3".to_owned()));
}

#[cfg(unix)]
#[test]
fn file_names_stay_text() {
    let folder = Folder::with_frame();
    let names = ["=1+1", "\t=2", " @3", "<script>", "a,\"b\n"];
    names.iter().for_each(|name| folder.write(name, folder.read("a.fits")));
    Run::of(folder.command(&format!("estimate {ALL}")).args(names)).expect_status(0);
    let cells = column(&folder.table("t.csv").into(), "file");
    assert_eq!(cells, ["'=1+1", r"'\t=2", "' @3", "<script>", "a,\"b\\n"]);
    assert!(folder.picture_texts("p.svg").contains(&"<script>".to_owned()));
    assert!(!page(&folder).contains("<script"));
}

#[cfg(unix)]
#[test]
fn outputs_are_checked_before_the_work_and_replace_no_input() {
    use std::os::unix::fs::symlink;

    let folder = night(&[""]);
    let frame = folder.read("night/1.fits");
    folder.write("night/frame.csv", &frame);
    folder.write("old.csv", "old");
    symlink("night/1.fits", folder.path("soft.svg")).unwrap();
    symlink("old.csv", folder.path("twin.svg")).unwrap();
    std::fs::hard_link(folder.path("night/1.fits"), folder.path("hard.html")).unwrap();
    for (flags, words) in [
        ("--force --csv night/frame.csv", "an input"),
        ("--force --csv new.csv --plot soft.svg", "an input"),
        ("--force --csv new.csv --report hard.html", "an input"),
        ("--force --csv old.csv --plot twin.svg", "another output"),
        ("--csv old.csv", "--force"),
        ("--csv new.csv --report gone/r.html", "folder does not exist"),
    ] {
        let run = folder.run(&format!("estimate night {flags}")).expect_status(1);
        assert_eq!(run.expect_complaint(&[words]).stdout, "");
    }
    assert!(folder.read("night/1.fits") == frame && folder.read("night/frame.csv") == frame);
    assert_eq!(folder.read("old.csv"), b"old");
    assert_eq!(folder.path("").read_dir().unwrap().count(), 5);
}

#[test]
fn a_folder_may_hold_the_outputs_of_its_last_run() {
    let folder = night(&["", ""]);
    let call = "estimate night --force --csv night/t.csv --plot night/p.svg --report night/r.html";
    let first = folder.run(call).expect_status(0).stdout;
    let second = folder.run(call).expect_status(0).expect_complaint(&["passed over 3 of 5"]);
    assert_eq!(first, second.stdout);
}

#[test]
fn a_closed_pipe_loses_no_file() {
    let folder = Folder::with_frame();
    let (reader, writer) = std::io::pipe().unwrap();
    drop(reader);
    let call = format!("estimate {} --json --csv t.csv", "a.fits ".repeat(50));
    assert_eq!(Run::of(folder.command(&call).stdout(writer)).expect_status(0).stderr, "");
    assert_eq!(folder.table("t.csv").len(), 50);
}
