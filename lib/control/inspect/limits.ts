/** Of each body, before and after unpacking. */
export const MAX_BODY_BYTES = 8 << 20;
/** Of the entries of all routes together. */
export const MAX_TOTAL_BYTES = 64 << 20;
/** For each route, and for the messages of each WebSocket. */
export const MAX_ENTRIES = 1_000;
/** A title is made from this much of a request. */
export const TITLE_BYTES = 8 << 10;
/** Of each body. Masking it holds up the traffic, by up to a fifth of a second. */
export const SEARCHED_BYTES = 1 << 20;
