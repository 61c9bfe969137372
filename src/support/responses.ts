import type { HeadersInput } from "./types.ts";

/** They describe one hop's connection and framing, which the engine decides. */
export const HOP_HEADERS: RegExp = /^(connection|keep-alive|content-length|transfer-encoding)$/;

export function textResponse(status: number, text: string, headers?: HeadersInput): Response {
  const all = new Headers(headers);
  // An error's message may quote the client, so no browser may take it for a page.
  all.set("content-type", "text/plain; charset=utf-8");
  all.set("x-content-type-options", "nosniff");
  return new Response(text, { status, headers: all });
}

/** The tag also matches the Response of another realm or of a polyfill. */
function isResponse(value: unknown): value is Response {
  return value instanceof Response || Object.prototype.toString.call(value) === "[object Response]";
}

export function isRefusal(result: object): result is Response | Error {
  return isResponse(result) || result instanceof Error || Boolean((result as HttpError).response);
}

interface HttpError {
  response?: unknown;
  status?: unknown;
  statusCode?: unknown;
  message?: unknown;
  headers?: HeadersInput;
}

/**
 * The answer that a hook asked for by returning or throwing `value`, read whole and checked by
 * the platform's own Response. Any other value is thrown on.
 */
export async function toRefusal(value: unknown): Promise<Response> {
  const { response, status, statusCode, message, headers } = Object(value) as HttpError;
  const code = [status, statusCode].find(isErrorStatus);
  let given: Response;
  if (isResponse(value)) given = value;
  // An HTTP client's error also has a `response`: another server's, which is not for our client.
  else if (isResponse(response) && !(value instanceof Error)) given = response;
  else if (code) given = textResponse(code, code < 500 ? String(message ?? "") : "", headers);
  else throw value;

  const kept = new Headers([...given.headers].filter(([name]) => !HOP_HEADERS.test(name)));
  const body = await given.blob();
  // Bun keeps the type of a text in the body alone.
  if (body.size > 0 && body.type && !kept.has("content-type")) kept.set("content-type", body.type);
  return new Response(body.size > 0 ? await body.arrayBuffer() : null, {
    status: given.status,
    statusText: given.statusText,
    headers: kept,
  });
}

function isErrorStatus(status: unknown): status is number {
  return Number.isInteger(status) && (status as number) >= 400 && (status as number) <= 599;
}
