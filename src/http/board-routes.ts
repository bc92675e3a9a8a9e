import { dispatchHome } from '../system/project-paths.ts';
import type { Route } from './route.ts';

/** A browser can send no token for a page or its files, so these are open. All that they show comes from the API. */
const asset = (path: string, name: string): Route => ({
  path,
  methods: ['GET', 'HEAD'],
  open: true,
  load: async () => (await import('../board/assets.ts')).boardAsset(name),
});

export const BOARD_ROUTES: readonly Route[] = [
  asset('/', 'index.html'),
  ...['main.js', 'main.css', 'icon.svg'].map((name) => asset(`/board/${name}`, name)),
  {
    path: '/board/api',
    methods: ['GET', 'POST'],
    load: async ({ caller }) => (await import('../board/api.ts')).boardApi(caller),
  },
  {
    path: '/board/pass',
    methods: ['POST'],
    open: true,
    load: async ({ caller, token }) => (await import('../board/pass.ts')).passDesk(dispatchHome(caller.env), token),
  },
];
