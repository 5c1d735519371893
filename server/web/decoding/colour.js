// Planes to RGBA, by the stream's range and matrix.

// Kr and Kb by ITU-T H.273 matrix code. Any other code is shown as BT.601, as FFmpeg does.
const BT601 = [0.299, 0.114];
const BT2020 = [0.2627, 0.0593];
const LUMA_WEIGHTS = {
  1: [0.2126, 0.0722],
  4: [0.3, 0.11],
  7: [0.212, 0.087],
  9: BT2020,
  10: BT2020,
};

const SUBSAMPLING = { yuv420: [1, 1], yuv422: [1, 0] };
const FRACTION_BITS = 16;

/** Each plane's size, and log2 of its subsampling. */
export function planeShapes({ width, height, layout }) {
  const shape = (across, down) => ({
    across,
    down,
    width: -(-width >> across),
    height: -(-height >> down),
  });
  const chroma = shape(...(SUBSAMPLING[layout] ?? [0, 0]));
  return layout === "gray" ? [shape(0, 0)] : [shape(0, 0), chroma, chroma];
}

/**
 * @param {import("./painter.js").Patch[]} planes whole ones
 * @param {ImageData} image shows the planes from `left` and `top` on
 * @returns {(row: number, start: number, end: number) => void} converts part of a row
 */
export function spanConverter(format, planes, image, { left, top }) {
  const [{ data }, [{ width }]] = [image, planes];
  const imageRow = (row) => (row - top) * image.width - left;
  const samples = planes.map((plane) => plane.samples);
  if (format.layout === "gray" || format.layout === "rgb") {
    const [red, green = red, blue = red] = samples;
    return (row, start, end) => {
      let to = 4 * (imageRow(row) + start);
      for (let at = row * width + start; at < row * width + end; at++) {
        data[to++] = red[at];
        data[to++] = green[at];
        data[to++] = blue[at];
        data[to++] = 255;
      }
    };
  }

  const [kr, kb] = LUMA_WEIGHTS[format.matrix] ?? BT601;
  const [black, lumaGain, chromaGain] = format.full_range ? [0, 1, 1] : [16, 255 / 219, 255 / 224];
  const fixed = (value) => Math.round(value * 2 ** FRACTION_BITS);
  const [gain, offset] = [fixed(lumaGain), fixed(0.5 - black * lumaGain)];
  const [crToRed, cbToBlue] = [kr, kb].map((k) => fixed(2 * (1 - k) * chromaGain));
  const [crToGreen, cbToGreen] = [kr, kb].map((k) =>
    fixed((2 * k * (1 - k) * chromaGain) / (1 - kr - kb)),
  );
  const [lumas, blues, reds] = samples;
  const { across, down, width: chromaWidth } = planeShapes({ ...format, width })[1];
  return (row, start, end) => {
    const [lumaRow, chromaRow, to] = [row * width, (row >> down) * chromaWidth, imageRow(row)];
    for (let column = start; column < end; column++) {
      const luma = lumas[lumaRow + column] * gain + offset;
      const cb = blues[chromaRow + (column >> across)] - 128;
      const cr = reds[chromaRow + (column >> across)] - 128;
      const at = 4 * (to + column);
      data[at] = (luma + crToRed * cr) >> FRACTION_BITS;
      data[at + 1] = (luma - cbToGreen * cb - crToGreen * cr) >> FRACTION_BITS;
      data[at + 2] = (luma + cbToBlue * cb) >> FRACTION_BITS;
      data[at + 3] = 255;
    }
  };
}
