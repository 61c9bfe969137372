// package.json points this at each runtime's dialler.
declare module "#dial" {
  export const dial: import("./dial.ts").Dial;
}
