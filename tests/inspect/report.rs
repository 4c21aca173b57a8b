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
#[ignore = "needs chromium; .ci/run runs it"]
fn the_page_works_in_a_browser() {
    let (lab, page) = report();
    let driver = fs::read_to_string(repo("tests/inspect/drive-report.js")).unwrap();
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
    let result: Value = serde_json::from_str(result.split("</output>").next().unwrap()).unwrap();
    assert_eq!(
        result,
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
