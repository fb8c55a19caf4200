// uPlot, in the page's colours and as wide as its box.

import { precise, shortMoment } from "./text.js";

const style = getComputedStyle(document.documentElement);
export const colour = (name) => style.getPropertyValue(`--${name}`).trim();
const FONT = "11px system-ui, sans-serif";

export function line(label, name, format = precise, more = {}) {
  const value = (_, number) => (number == null ? "" : format(number));
  return { label, stroke: colour(name), width: 1.75, points: { show: false }, value, ...more };
}

export function area(label, name, format, more = {}) {
  return line(label, name, format, { fill: `${colour(name)}22`, ...more });
}

export function axis(format, more = {}) {
  const values = format && { values: (_, splits) => splits.map(format) };
  const grid = { stroke: colour("line"), width: 1 };
  return { stroke: colour("faint"), font: FONT, grid, ticks: { show: false }, gap: 6, size: 54, ...values, ...more };
}

// One row of labels for each spacing of ticks, from years down to milliseconds.
const TIME_LABELS = [[31536000, "{YYYY}"], [2419200, "{MMM} {YYYY}"], [86400, "{D} {MMM}"], [60, "{HH}:{mm}"],
  [1, "{HH}:{mm}:{ss}"], [0.001, "{ss}.{fff}"]];
const timeSpace = (_, axisIndex, first, last) => (last - first > 1e8 ? 44 : 70);
export const timeAxis = (more) => axis(null, { size: 26, space: timeSpace, values: TIME_LABELS, ...more });
export const fromZero = { range: (_, least, most) => [0, most > 0 ? most * 1.08 : 1] };

export class Chart {
  constructor(box, height, { x = shortMoment, series, cursor, ...options }) {
    this.box = box;
    box.classList.add("chart", "empty");
    this.plot = new uPlot({
      width: box.clientWidth || 300,
      height,
      padding: [8, 14, 0, 0],
      tzDate: (seconds) => uPlot.tzDate(new Date(seconds * 1000), "Etc/UTC"),
      cursor: { y: false, drag: { x: false, y: false }, ...cursor },
      legend: { markers: { width: 0, fill: (plot, k) => plot.series[k].stroke(plot, k) } },
      series: [{ value: (_, value) => (value == null ? "" : x(value)) }, ...series],
      ...options,
    }, [[], ...series.map(() => [])], box);
    this.observer = new ResizeObserver(() => box.clientWidth && this.plot.setSize({ width: box.clientWidth, height }));
    this.observer.observe(box);
  }

  show(columns) {
    this.box.classList.toggle("empty", !columns?.[0].length);
    if (!columns) return;
    this.plot.setData(columns);
    this.plot.redraw(false, true); // uPlot keeps an axis's labels while its range stays, but ours may depend on the data.
  }

  remove() {
    this.observer.disconnect();
    this.plot.destroy();
  }
}

// A drift starts from a guess, which would dwarf what is then learnt.
const pastStart = {
  range: ({ data: [, values] }) => fromZero.range(null, 0, Math.max(...values.slice(values.length / 25))),
};

export function driftChart(box, height, format = precise, options = {}) {
  const series = [area("volatility", "warm", format, { width: 1.25 })];
  return new Chart(box, height, { series, scales: { y: pastStart }, axes: [timeAxis(), axis(format, { space: 24 })], ...options });
}
