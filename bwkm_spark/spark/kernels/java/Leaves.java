package bwkm;

import java.util.Arrays;

/** ByLeaf of core/passes/parts.py: the statistics of each leaf of a tree. */
class Leaves extends Pass {
    private final int[] axis;
    private final double[] cut;
    private final int[] child;
    private final int[] leaves = new int[BATCH];

    Leaves(Arguments arguments) {
        super(arguments);
        axis = arguments.ints("axis");
        cut = arguments.doubles("cut");
        child = arguments.ints("child");
    }

    /** Finds the key of a row in this leaf. */
    long key(double[] x, int leaf) {
        return leaf;
    }

    @Override
    final void reduce(double[][] rows, double[] weights, int n) {
        route(rows, n);
        for (int i = 0; i < n; i++) {
            double[] block = records.record(key(rows[i], leaves[i]));
            ((Blocks) records).addRow(block, rows[i], 0, weights[i]);
        }
    }

    /** Finds each row's leaf. A sign bit picks the side, since a branch would be a coin toss. */
    private void route(double[][] rows, int n) {
        Arrays.fill(leaves, 0);
        int moved = 1;
        while (moved != 0) {
            moved = 0;
            for (int i = 0; i < n; i++) {
                int node = leaves[i];
                long room = Double.doubleToRawLongBits(cut[node] - rows[i][axis[node]]);
                leaves[i] = child[node] + (int) (room >>> 63);
                moved |= leaves[i] ^ node;
            }
        }
    }
}
