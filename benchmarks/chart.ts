import { multipleOf, NAMES, type Results, rounded } from './report.js';
import { WORKLOADS } from './workloads.js';

const SHOWN = ['insert', 'insertWithBooks', 'load', 'loadWithBooks', 'update', 'upsert', 'remove', 'request'];
const [PANEL_WIDTH, LABEL_WIDTH, ROW, TOP] = [400, 74, 17, 44];
/** Pixels for one baseline time, and the multiple at which a bar is cut off. */
const [UNIT, LONGEST] = [26, 10];

/** An SVG with a panel of bars for each workload. */
export function drawChart(results: Results): string {
  const libraries = Object.keys(NAMES).filter((library) => library !== 'baseline');
  const height = (libraries.length + 2) * ROW + 4;
  const panels = SHOWN.map((name, i) => {
    const bars = libraries.map((library, row) => {
      const ratio = multipleOf(results[name][library], results[name].baseline);
      const [y, width] = [8 + row * ROW, Math.round(Math.min(ratio, LONGEST) * UNIT)];
      const cut =
        ratio > LONGEST
          ? `<path d="M${LABEL_WIDTH + width - 14} ${y + 14}l6 -15" stroke="#fff" stroke-width="4"/>`
          : '';
      return `<text y="${y + 11}">${NAMES[library]}</text><rect x="${LABEL_WIDTH}" y="${y}" width="${width}" height="13" fill="${library === 'sluice' ? '#0969da' : '#afb8c1'}"/>${cut}<text x="${LABEL_WIDTH + Math.max(width, UNIT) + 5}" y="${y + 11}">${rounded(ratio)}</text>`;
    });
    return `<g transform="translate(${16 + (i % 2) * PANEL_WIDTH} ${TOP + 12 + (i >> 1) * height})"><text font-weight="bold">${WORKLOADS[name].title}</text>${bars.join('')}<path d="M${LABEL_WIDTH + UNIT} 5v${libraries.length * ROW + 2}" stroke="#1f2328" stroke-dasharray="3 2"/></g>`;
  });
  return `<svg xmlns="http://www.w3.org/2000/svg" width="${2 * PANEL_WIDTH + 16}" height="${TOP + (SHOWN.length / 2) * height}" font-family="sans-serif" font-size="12" fill="#1f2328">
<rect width="100%" height="100%" fill="#fff"/>
<text x="16" y="24" font-size="15">Time as a multiple of hand-written SQL (the dashed line). Shorter is faster.</text>
${panels.join('\n')}
</svg>
`;
}
