// The client's probe and its answer, to the letter: a Durable Object matches them as text.
export const PROBE = '{"id":0,"name":"$ping"}';
export const PROBE_ANSWER = '{"id":0}';
