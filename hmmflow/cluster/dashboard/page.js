// Draws the JSON of `hmmflow status`. Text only ever enters the page as text nodes.
"use strict";

const Z95 = 1.96;
const SHOWN_ROWS = 200;
const SHOWN_FINISHED = 12;
const FRAME = { left: 64, right: 668, top: 10, bottom: 372 };
const SMALL_FRAME = { left: 70, right: 356, top: 10, bottom: 232 };

const byId = (id) => document.getElementById(id);
const short = (value, digits = 4) => String(Number(value.toPrecision(digits)));

function filled(node, attributes, children) {
  for (const [name, value] of Object.entries(attributes)) node.setAttribute(name, value);
  node.append(...children);
  return node;
}
const html = (tag, attributes, ...children) =>
  filled(document.createElement(tag), attributes, children);
const svg = (tag, attributes, ...children) =>
  filled(document.createElementNS(byId("plot").namespaceURI, tag), attributes, children);

function withError(value, error) {
  if (value == null) return "";
  if (!error) return short(value);
  const digits = Math.floor(Math.log10(Math.abs(value) || error)) - Math.floor(Math.log10(error));
  return `${value.toPrecision(Math.min(Math.max(digits + 2, 1), 15))} ± ${error.toPrecision(2)}`;
}

function duration(seconds) {
  const two = (part) => String(Math.floor(part) % 60).padStart(2, "0");
  return `${Math.floor(seconds / 3600)}:${two(seconds / 60)}:${two(seconds)}`;
}

function facts(run) {
  const { solver, law } = run;
  const step = solver && [
    `${solver.name}, step ${solver.step}`,
    solver.time && `t = ${short(solver.time)}`,
    solver.change !== null && `change ${solver.change.toExponential(1)}`,
    solver.iterations && `iteration ${solver.iterations}, residual ${solver.residual.toExponential(1)}`,
  ];
  const { points } = run;
  const left = run.seconds_left && `about ${duration(Math.ceil(run.seconds_left))}`;
  const isBusy = run.particle_steps_left > 0 || (points && run.status === "running");
  return Object.entries({
    Elapsed: duration(Math.max(run.heartbeat - run.started, 0)),
    "Points done": points &&
      `${points.complete + points.failed} of ${points.total}${points.failed ? `, ${points.failed} failed` : ""}`,
    Phase: !run.is_point &&
      (run.round && run.phase !== "flow" && !points ? `${run.phase}, round ${run.round}` : run.phase),
    "Samples done": run.tasks_total > 0 && `${run.tasks_done} of ${run.tasks_total}`,
    "Work left": run.particle_steps_left > 0 && `${run.particle_steps_left.toPrecision(2)} particle steps`,
    [run.round && !points ? "Time left in this round" : "Time left"]: left || (isBusy && "not known yet"),
    Workers: String(run.workers),
    "Law valid to rate": !run.study && (law ? short(law.valid_rate) : "none yet"),
    Solver: !run.study && (step ? step.filter(Boolean).join(", ") : "not started"),
  }).filter(([, text]) => text)
    .map(([label, text]) => html("div", {}, html("dt", {}, label), html("dd", {}, text)));
}

function fillTable(id, headings, rows, most = SHOWN_ROWS) {
  const row = (tag, cells) => html("tr", {}, ...cells.map((cell) => html(tag, {}, cell)));
  const more = rows.length > most ? [[`and ${rows.length - most} more`]] : [];
  const body = [...rows.slice(0, most), ...more].map((cells) => row("td", cells));
  byId(id).replaceChildren(...(rows.length ? [row("th", headings), ...body] : [row("th", ["None"])]));
}

// A logarithmic axis over `values`, with round ticks, mapped to the pixels `from` to `to`.
function axis(values, from, to) {
  const logs = (values.length ? values : [1, 10]).map(Math.log10).sort((a, b) => a - b);
  const margin = 0.06 * (logs.at(-1) - logs[0]) || 0.1;
  const [low, high] = [logs[0] - margin, logs.at(-1) + margin];
  const ticks = [];
  if (high - low < 0.7) {
    const rough = (10 ** high - 10 ** low) / 7;
    const unit = 10 ** Math.floor(Math.log10(rough));
    const step = unit * [1, 2, 5, 10].find((factor) => factor * unit >= rough);
    for (let n = Math.ceil(10 ** low / step); n * step < 10 ** high; n++) ticks.push(n * step);
  } else {
    for (let power = Math.floor(low); power <= high; power++) {
      ticks.push(...(high - low > 3.5 ? [1] : [1, 2, 5]).map((factor) => factor * 10 ** power));
    }
  }
  const share = (value) => (Math.log10(Math.max(value, 1e-300)) - low) / (high - low);
  return {
    at: (value) => from + (to - from) * Math.min(Math.max(share(value), 0), 1),
    ticks: ticks.filter((tick) => share(tick) >= 0 && share(tick) <= 1),
  };
}

function tickText(value) {
  return value >= 1e5 || value < 1e-3 ? Number(short(value, 3)).toExponential() : short(value);
}

const point = (rate, value, error) =>
  ({ rate: Math.abs(rate), value, low: value - Z95 * error, high: value + Z95 * error });
const pointsOf = ({ x, value, error }) => x.map((rate, i) => point(rate, value[i], error[i]));

// Curves of { label, law, samples } on logarithmic axes. `marks` are upright lines, by class.
function plot(frame, titles, curves, marks = {}) {
  const points = curves.flatMap(({ law, samples }) => [...samples, ...law]);
  const { left, right, top, bottom } = frame;
  const x = axis([...points.map((each) => each.rate), ...Object.values(marks).flat()], left, right);
  const y = axis(points.flatMap((p) => [Math.max(p.low, p.value / 2), p.high]), bottom, top);
  const line = (kind, x1, y1, x2, y2) => svg("line", { class: kind, x1, y1, x2, y2 });
  const upright = (kind) => (rate) => line(kind, x.at(rate), top, x.at(rate), bottom);
  const drawn = ({ label, law, samples, isEarly }, index) => {
    const path = (field) => law.map((each) => `${x.at(each.rate)},${y.at(each[field])}`);
    return svg("g", { class: isEarly ? "early" : index ? "second" : "first" },
      svg("polygon", { class: "band", points: [...path("high"), ...path("low").reverse()].join(" ") }),
      svg("polyline", { class: "law", points: path("value").join(" ") }),
      svg("text", { class: "key", x: left + 8 + 70 * index, y: top + 14 }, label),
      ...samples.flatMap(({ rate, value, low, high, ordered }) => [
        line("bar", x.at(rate), y.at(low), x.at(rate), y.at(high)),
        svg("circle", { class: ordered ? "ordered" : isEarly ? "replica" : "sample",
                        cx: x.at(rate), cy: y.at(value), r: isEarly ? 2.5 : 4 }),
      ]));
  };
  const spaced = (ticks, most) => ticks.filter((_, i) => i % Math.ceil(ticks.length / most) === 0);
  return [
    ...spaced(x.ticks, (right - left) / 45).flatMap((tick) => [
      upright("grid")(tick),
      svg("text", { x: x.at(tick), y: bottom + 18 }, tickText(tick)),
    ]),
    ...(points.length ? y.ticks : []).flatMap((tick) => [
      line("grid", left, y.at(tick), right, y.at(tick)),
      svg("text", { class: "left", x: left - 8, y: y.at(tick) + 4 }, tickText(tick)),
    ]),
    svg("text", { x: (left + right) / 2, y: bottom + 42 }, titles.x),
    svg("text", { transform: `translate(12 ${(top + bottom) / 2}) rotate(-90)` }, titles.y),
    ...Object.entries(marks).flatMap(([kind, rates]) => rates.map(upright(kind))),
    ...curves.map(drawn),
  ];
}

function flowCurve(run) {
  const samples = run.samples
    .filter((row) => row.rate && row.viscosity > 0)
    .map((row) => ({ ...point(row.rate, row.viscosity, row.viscosity_error), ordered: row.ordered }));
  const law = (run.law?.rate ?? []).map((rate, i) =>
    point(rate, run.law.viscosity[i], run.law.viscosity_error[i]));
  const sheared = run.pending.filter((row) => (row.deformation ?? "shear") === "shear");
  const pending = sheared.map((row) => Math.abs(row.rate)).filter(Boolean);
  const marks = { pending, needed: run.needed_rate ? [run.needed_rate] : [] };
  const replicas = (run.pending.length || !samples.length ? run.finished : [])
    .filter((row) => row.deformation === "shear" && row.viscosity > 0)
    .map((row) => point(row.rate, row.viscosity, 0));
  const curves = [{ label: "", law, samples }, { label: "", law: [], samples: replicas, isEarly: true }];
  return plot(FRAME, { x: "shear rate", y: "viscosity" }, curves, marks);
}

function panel({ x, y, curves }) {
  const drawn = curves.map(({ label, law, samples }) =>
    ({ label, law: pointsOf(law), samples: pointsOf(samples) }));
  const attributes = { viewBox: "0 0 370 280", role: "img", "aria-label": `${y} against ${x}` };
  return svg("svg", attributes, ...plot(SMALL_FRAME, { x, y }, drawn));
}

function conditionText({ rate, deformation = "shear" }) {
  const extension = { planar: ", planar extension", uniaxial: ", uniaxial extension" };
  const kinds = { shear: "", history: ", along a history", ...extension };
  if (deformation === "preparation") return "preparation";
  return short(rate) + (kinds[deformation] ?? `, ${deformation}`);
}

// This page's address, with another point or page of the study.
function address(changes) {
  const query = new URLSearchParams(location.search);
  for (const [name, value] of Object.entries(changes)) value ? query.set(name, value) : query.delete(name);
  return `?${query}`;
}

function drawStudy({ columns, rows, page, pages }) {
  const link = (changes, text) => html("a", { href: address(changes) }, text);
  const cells = rows.map(({ number, title, status, error, cells }) => [
    link({ point: number }, String(number)),
    title,
    html("span", { class: error ? "failed" : "" }, error ? `${status}: ${error}` : status),
    ...cells,
  ]);
  const headings = ["", "point", "status", ...columns.map((name) => name.replaceAll("_", " "))];
  fillTable("points", headings, cells, Infinity);
  byId("pages").replaceChildren(...(pages === 1 ? [] : [
    page > 1 ? link({ page: page - 1 }, "Previous") : "",
    ` Page ${page} of ${pages} `,
    page < pages ? link({ page: page + 1 }, "Next") : "",
  ]));
}

function draw(run) {
  byId("study").hidden = !run.study;
  byId("viscosity").hidden = byId("measured").hidden = Boolean(run.study);
  document.querySelector("main").hidden = Boolean(run.study) && !run.tasks_total;
  if (run.study) drawStudy(run.study);
  byId("back").hidden = !run.is_point;
  byId("back").href = address({ point: null });
  document.title = `${run.name} · hmmflow`;
  byId("name").textContent = run.name;
  byId("status").textContent = `${run.status} · ${run.run}`;
  byId("notice").textContent = [run.error, ...run.warnings].filter(Boolean).join("\n");
  byId("facts").replaceChildren(...facts(run));
  byId("waiting").textContent = [
    run.needed_rate && `The solver waits for the law to reach rate ${short(run.needed_rate)}`,
    run.waiting_for,
  ].filter(Boolean).join(" · ");
  byId("plot").replaceChildren(...flowCurve(run));
  byId("memory").hidden = !run.rheometer?.length;
  byId("panels").replaceChildren(...(run.rheometer ?? []).map(panel));
  const ofPoints = (text) => (run.study ? [text] : []);
  fillTable("pending", [...ofPoints("points"), "rate", "replicas", "blocks stored", "computed"], run.pending.map((row) => [
    ...ofPoints(row.points),
    conditionText(row),
    `${row.samples_done} of ${row.samples}`,
    `${row.blocks_done} of ${row.blocks}`,
    html("progress", { value: row.blocks_computed, max: row.blocks }),
  ]));
  fillTable("finished", [...ofPoints("points"), "rate", "replica", "viscosity ± standard error", "core time"],
    run.finished.slice(0, SHOWN_FINISHED).map((row) => [
      ...ofPoints(row.points),
      conditionText(row),
      String(row.replica),
      withError(row.viscosity, row.viscosity_error),
      duration(Math.ceil(row.core_seconds)),
    ]));
  fillTable("samples", ["rate", "viscosity ± standard error", ""], run.samples.map((row) => [
    short(row.rate),
    withError(row.viscosity ?? row.extensional_viscosity, row.viscosity_error ?? row.extensional_viscosity_error),
    row.ordered ? "strings" : "",
  ]));
}

async function follow() {
  const run = await fetch(`hmmflow.json${location.search}`)
    .then((reply) => reply.json())
    .catch(() => ({ unavailable: "No connection: the run has ended, or the tunnel is closed." }));
  setTimeout(follow, 1000);
  if (run.unavailable) {
    byId("notice").textContent = `${run.unavailable} See \`hmmflow status\`.`;
  } else {
    draw(run);
  }
}

follow();
