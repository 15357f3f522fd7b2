// Painting one line of a scene, with the stroke and the mark that the library gave it.
"use strict";

const FAR = 2e4; // pixels; a canvas is slow or wrong with points much farther out

// A cleared canvas of this size, as sharp as the screen.
function penOf(canvas, width, height) {
  const sharp = devicePixelRatio, pen = canvas.getContext("2d");
  const [across, up] = [width, height].map((side) => Math.round(side * sharp));
  if (canvas.width !== across || canvas.height !== up || !canvas.style.width) {
    Object.assign(canvas, { width: across, height: up });
    Object.assign(canvas.style, { width: `${width}px`, height: `${height}px` });
  }
  pen.setTransform(sharp, 0, 0, sharp, 0, 0);
  pen.clearRect(0, 0, width, height);
  return pen;
}

function paintLine(pen, { x, y, stroke, mark }, place) {
  const points = Array.from(x, (_, k) => place(x[k], y[k]));
  if (stroke) {
    pen.beginPath();
    let last = null, isJoined = false;
    for (const point of thinned(points)) {
      const isSound = Number.isFinite(point[0] + point[1]), ends = isSound && last && nearPart(last, point);
      if (ends && !(isJoined && ends[0] === last)) pen.moveTo(...ends[0]);
      if (ends) pen.lineTo(...ends[1]);
      isJoined = Boolean(ends) && ends[1] === point;
      last = isSound ? point : null;
    }
    Object.assign(pen, { strokeStyle: stroke.colour, lineWidth: stroke.width, lineJoin: "bevel" });
    pen.setLineDash(stroke.dashes);
    pen.stroke();
  }
  const stride = mark?.most ? Math.ceil(points.length / mark.most) : 1;
  for (let k = 0; mark && k < points.length; k += stride) {
    if (isNear(points[k])) paintMark(pen, mark, ...points[k]);
  }
}

// Without the points that lie on a straight stretch, to within a fifth of a pixel. Filling a stroke is most of a frame.
function thinned(points) {
  const kept = points.slice(0, 1);
  for (let from = 0, to = 2; to <= points.length; to++) {
    if (to === points.length || to - from > 24 || !isStraight(points, from, to)) kept.push(points[(from = to - 1)]);
  }
  return kept;
}

function isStraight(points, from, to) {
  const [x, y] = points[from], across = points[to][0] - x, up = points[to][1] - y, square = across * across + up * up;
  for (let k = from + 1; k < to; k++) {
    const u = points[k][0] - x, v = points[k][1] - y;
    const share = square && Math.min(Math.max((u * across + v * up) / square, 0), 1);
    if (!((u - share * across) ** 2 + (v - share * up) ** 2 < 0.04 && square >= 0)) return false;
  }
  return true;
}

const isNear = ([x, y]) => Math.abs(x) <= FAR && Math.abs(y) <= FAR;

// Of the segment from a to b, or null.
function nearPart(a, b) {
  if (isNear(a) && isNear(b)) return [a, b];
  let [from, to] = [0, 1];
  for (const k of [0, 1]) {
    const shares = [-FAR, FAR].map((wall) => (wall - a[k]) / (b[k] - a[k]));
    [from, to] = [Math.max(from, Math.min(...shares)), Math.min(to, Math.max(...shares))];
  }
  const at = (share) => (share === 0 ? a : share === 1 ? b : a.map((value, k) => value + share * (b[k] - value)));
  return from < to ? [at(from), at(to)] : null;
}

function paintMark(pen, { corners, size, fill, leftHalf, edge, edgeWidth }, x, y) {
  pen.fillStyle = fill;
  if (size < 2.5) return pen.fillRect(x - size / 2, y - size / 2, size, size); // there may be a hundred thousand
  pen.beginPath();
  if (corners) for (const [across, up] of corners) pen.lineTo(x + across * size, y - up * size);
  else pen.arc(x, y, size / 2, 0, 2 * Math.PI);
  pen.closePath();
  pen.fill();
  if (leftHalf) {
    const half = new Path2D();
    half.arc(x, y, size / 2, Math.PI / 2, -Math.PI / 2);
    pen.fillStyle = leftHalf;
    pen.fill(half);
  }
  if (edgeWidth) {
    Object.assign(pen, { strokeStyle: edge, lineWidth: edgeWidth });
    pen.setLineDash([]);
    pen.stroke();
  }
}
