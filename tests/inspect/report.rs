//! The HTML report, as a file and in a browser.

use std::fs;

use serde_json::{Value, json};

use crate::{
    harness::{repo, run},
    subject::{Lab, program},
};

/// A name for an object and a process. It cannot hold a slash.
const HOSTILE: &str = "<img src=x onerror=document.title='owned'><!--<script>";

fn report() -> (Lab, String) {
    let lab = Lab::new();
    let _vm = lab.paused("--trace trace", program("scene"), &[HOSTILE]);
    lab.text("vm report report.html --trace trace");
    let page = fs::read_to_string(lab.path("report.html")).unwrap();
    (lab, page)
}

#[test]
fn the_page_loads_nothing_and_holds_no_markup_from_the_guest() {
    let (_lab, page) = report();
    assert!(page.contains("img src=x") && !page.contains("<img src=x"));
    assert!(page.contains("default-src 'none'"));
    assert!(!page.contains("src=\"") && !page.contains("href="));
}

#[test]
fn another_run_s_trace_is_refused_and_a_short_one_is_noted() {
    let lab = Lab::new();
    for options in [
        "--dump core --trace own",
        "--trace other",
        "--dump untraced",
    ] {
        lab.pagelab(&format!("run {options} hello"))
            .assert_status(0);
    }
    let report = |trace| lab.pagelab(&format!("inspect core report out.html --trace {trace}"));
    assert_eq!(report("own").assert_status(0).stderr, "");
    lab.refuses("inspect core report out.html --trace other", "another run");
    lab.refuses(
        "inspect untraced report out.html --trace own",
        "another run",
    );

    let whole = fs::read(lab.path("own")).unwrap();
    fs::write(lab.path("short"), &whole[..whole.len() / 2]).unwrap();
    report("short")
        .assert_status(0)
        .assert_stderr_has("cut short");
    assert!(
        fs::read_to_string(lab.path("out.html"))
            .unwrap()
            .contains("is cut short")
    );
}

/// What `driver` leaves in an output element.
fn in_browser(lab: &Lab, page: &str, driver: &str) -> Value {
    let page = page.replace("</body>", &format!("<script>{driver}</script></body>"));
    fs::write(lab.path("driven.html"), page).unwrap();

    let mut browser = lab.tool("chromium");
    browser.args([
        "--headless",
        "--disable-gpu",
        "--disable-background-networking",
        "--disable-component-update",
        "--no-first-run",
        "--user-data-dir=profile",
        "--dump-dom",
    ]);
    if rustix::process::geteuid().is_root() {
        browser.arg("--no-sandbox");
    }
    let dom = run(browser.arg(lab.path("driven.html")))
        .assert_status(0)
        .stdout;
    let (_, result) = dom.split_once("<output>").expect("the driver failed");
    serde_json::from_str(result.split("</output>").next().unwrap()).unwrap()
}

#[test]
#[ignore = "needs chromium; .ci/run runs it"]
fn what_a_large_report_leaves_out_is_not_drawn_as_absent() {
    let lab = Lab::new();
    lab.run("--dump core", program("vast")).assert_status(0);
    lab.text("core report report.html");
    let page = fs::read_to_string(lab.path("report.html")).unwrap();
    let driver = r#"{
        const cardAt = (address) => {
            document.getElementById("address").value = address;
            document.getElementById("walk-form").requestSubmit();
            return [...document.querySelectorAll(".level h3")].at(-1).textContent;
        };
        const seen = [cardAt("0x15d000000"), cardAt("0x200000000"),
                      document.querySelector(".page[style*=omitted]") !== null];
        document.body.appendChild(document.createElement("output")).textContent = JSON.stringify(seen);
    }"#;
    let seen = in_browser(&lab, &page, driver);
    assert_eq!(seen, json!(["Not in the report", "Not present", true]));
}

#[test]
#[ignore = "needs chromium; .ci/run runs it"]
fn the_page_works_in_a_browser() {
    let (lab, page) = report();
    let driver = fs::read_to_string(repo("tests/inspect/drive-report.js")).unwrap();
    assert_eq!(
        in_browser(&lab, &page, &driver),
        json!({
            "title": "pagelab report: scene",
            "images": 1,
            "nameIsText": true,
            "zones": ["Low RAM", "VGA", "ISA DMA", "Normal"],
            "sharedPage": { "address": "0x20000000", "cards": 5, "users": 2 },
            "typedAddress": "Frame0xb8010",
            "followedEntry": "0x10003000",
            "untouchedPage": "Not present",
            "otherUser": true,
            "hasEdges": true,
            "listsFork": true,
        })
    );
}
