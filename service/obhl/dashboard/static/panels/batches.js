// The latest batches, each of which can be retracted.

import { h } from "../core/dom.js";
import { clock, counted, whole } from "../core/format.js";
import { button, empty, failed, heading, table, tag } from "../core/widgets.js";
import { confirmed } from "../shell/confirm.js";

const COLUMNS = [">#", "Batch", "Measured", ">Shots", ">Action"];
const MOST = 2500;

export const batches =
  (page) =>
  ({ batches: log, batchesFailure, writable }) => {
    if (!log) return [heading("Batches"), failed(batchesFailure)];
    const count = log.batches.length;
    if (!count) {
      const route = h("code", {}, `POST /${page.path}/batches`);
      return [heading("Batches"), empty("No batches yet. Send counts to ", route, ".")];
    }
    const more = () => page.set({ batchLimit: Math.min(5 * count, MOST) });
    return [
      heading(
        "Batches",
        h(
          "span.caption",
          {},
          count < log.total && `The last ${whole(count)} of ${whole(log.total)}`,
        ),
        count < Math.min(log.total, MOST) && button("Show more", more),
      ),
      table(
        "Batches",
        COLUMNS,
        log.batches.map((batch) => row(page, batch, writable)),
      ),
      failed(batchesFailure),
    ];
  };

function row(page, batch, writable) {
  const { id, retracted } = batch;
  const looks = { class: "quiet", "aria-label": `Retract ${id}`, disabled: !writable };
  const cells = [
    h("span.muted", {}, batch.sequence),
    h("span.id", { title: id }, id),
    h("time", { datetime: batch.measured_at }, clock(batch.measured_at)),
    whole(batch.shots),
    retracted ? tag("Retracted") : button("Retract", () => retract(page, batch), looks),
  ];
  return { key: id, class: retracted && "retracted", cells };
}

async function retract(page, { id, shots, measured_at }) {
  const agreed = await confirmed({
    question: `Retract batch ${id}?`,
    consequence:
      `The estimate becomes what it would have been without its ${counted(shots, "shot")},` +
      ` measured at ${clock(measured_at)}. The batch stays on record, but cannot be brought back.`,
    verb: "Retract",
    signal: page.signal,
  });
  const path = `${page.path}/batches/${encodeURIComponent(id)}`;
  if (agreed) await page.send(`retract ${id}`, "DELETE", path);
}
