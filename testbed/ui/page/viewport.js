// @ts-check
// Panning and zooming of an SVG element.

/** @typedef {{x: number, y: number}} Point */
/** @typedef {{x: number, y: number, width: number, height: number}} Rectangle */

/** A press that moves the pointer by more pixels than this is a drag, not a click. */
const DRAG_THRESHOLD = 4;

// These sizes are in the units of the drawing.
const MIN_VIEW_WIDTH = 100;
const CLOSE_UP_WIDTH = 1200;
const CLOSE_UP_HEIGHT = 600;

/** A Viewport decides which part of a drawing is visible. Dragging pans it, and the wheel zooms it. */
export class Viewport {
  /**
   * @param {any} svg The SVG element.
   * @param {Point} size The size of the whole drawing.
   */
  constructor(svg, size) {
    this.svg = svg;
    this.size = size;
    /** @type {Rectangle} */
    this.view = { x: 0, y: 0, width: 1, height: 1 };
    /** How many pixels the pointer has moved since it was last pressed. */
    this.dragDistance = 0;

    svg.addEventListener("pointerdown", () => (this.dragDistance = 0));
    svg.addEventListener("pointermove", this.pan.bind(this));
    svg.addEventListener("wheel", this.zoom.bind(this), { passive: false });
    this.showAll();
  }

  /** Whether the latest press of the pointer was a drag. */
  get wasDragged() {
    return this.dragDistance > DRAG_THRESHOLD;
  }

  showAll() {
    this.show({ x: 0, y: 0, width: this.size.x, height: this.size.y });
  }

  /** @param {Point} centre */
  zoomTo(centre) {
    const width = Math.min(this.size.x, CLOSE_UP_WIDTH);
    const height = Math.min(this.size.y, CLOSE_UP_HEIGHT);
    this.show({ x: centre.x - width / 2, y: centre.y - height / 2, width, height });
  }

  /** @param {Rectangle} view */
  show(view) {
    this.view = view;
    this.svg.setAttribute("viewBox", `${view.x} ${view.y} ${view.width} ${view.height}`);
  }

  /** @param {PointerEvent} event */
  pan(event) {
    if (!event.buttons) return;
    this.dragDistance += Math.abs(event.movementX) + Math.abs(event.movementY);
    const pixelsPerUnit = this.svg.getScreenCTM().a;
    this.show({
      ...this.view,
      x: this.view.x - event.movementX / pixelsPerUnit,
      y: this.view.y - event.movementY / pixelsPerUnit,
    });
  }

  /**
   * Zooms in or out, and keeps the point under the pointer where it is.
   * @param {WheelEvent} event
   */
  zoom(event) {
    event.preventDefault();
    const pointer = new DOMPoint(event.clientX, event.clientY).matrixTransform(this.svg.getScreenCTM().inverse());
    const { x, y, width, height } = this.view;

    const minFactor = MIN_VIEW_WIDTH / width;
    const maxFactor = (2 * this.size.x) / width;
    const factor = Math.min(Math.max(Math.exp(event.deltaY / 400), minFactor), maxFactor);
    this.show({
      x: pointer.x - (pointer.x - x) * factor,
      y: pointer.y - (pointer.y - y) * factor,
      width: width * factor,
      height: height * factor,
    });
  }
}
