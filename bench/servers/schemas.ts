import { z } from "zod";

export const Say = z.object({ text: z.string().max(500) });
export const Said = z.object({
  type: z.string(),
  from: z.string(),
  text: z.string(),
  at: z.number(),
});
