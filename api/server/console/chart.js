import { element, marked } from "./page.js";

const height = 170, margin = { left: 58, right: 14, top: 10, bottom: 24 };

function shape(tag, attributes, ...children) {
  const made = document.createElementNS("http://www.w3.org/2000/svg", tag);
  for (const [name, value] of Object.entries(attributes)) made.setAttribute(name, value);
  made.append(...children);
  return made;
}

// roundUp gives the least of 2, 4, 10, 20, … that is no smaller, so that its half is round too.
function roundUp(peak) {
  const power = 10 ** Math.floor(Math.log10(peak));
  return power * [1, 2, 4, 10].find(step => step * power >= peak);
}

// pathOf leaves a gap where a value is undefined.
function pathOf(values, x, y) {
  return values.map((value, i) => {
    const point = `${x(values.length - 1 - i)} ${y(value)}`;
    return value === undefined ? "" : values[i - 1] === undefined ? `M${point}h0` : `L${point}`;
  }).join("");
}

// chart draws series of {name, className, values}, which have one value for each second up to now.
export function chart(title, series, { width, least, format }) {
  const seconds = series[0].values.length > 60 ? 300 : 60, ticks = width < 450 ? 2 : 5;
  const top = roundUp(Math.max(least, ...series.flatMap(s => s.values.map(value => value ?? 0))));
  const x = age => width - margin.right - (width - margin.left - margin.right) * age / seconds;
  const y = value => height - margin.bottom - (height - margin.top - margin.bottom) * value / top;
  const levels = [0, top / 2, top].flatMap(value => [
    shape("path", { class: "axis", d: `M${x(seconds)} ${y(value)}H${x(0)}` }),
    shape("text", { x: margin.left - 6, y: y(value) + 4, "text-anchor": "end" }, format(value)),
  ]);
  const ages = Array.from({ length: ticks + 1 }, (_, i) => seconds - seconds * i / ticks).flatMap(age => [
    shape("path", { class: "axis", d: `M${x(age)} ${y(0)}v5` }),
    shape("text", { x: x(age), y: height - 5, "text-anchor": "middle" }, age >= 60 ? `−${age / 60} min` : age ? `−${age} s` : "now"),
  ]);
  const curves = series.map(s => shape("path", { class: "curve " + s.className, d: pathOf(s.values, x, y) }));
  const latest = s => s.values.at(-1) === undefined ? "–" : format(s.values.at(-1));
  return [
    shape("svg", { viewBox: `0 0 ${width} ${height}`, role: "img", "aria-label": `${title}, over the last ${seconds} seconds` }, ...levels, ...ages, ...curves.reverse()),
    element("p", { className: "legend" }, series.map(s => marked(s.className, `${s.name} ${latest(s)}`))),
  ];
}
