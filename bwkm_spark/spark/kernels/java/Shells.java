package bwkm;

/** ByShell of core/passes/shells.py, which describes the keys. */
final class Shells extends Leaves {
    private static final int SHELL_SHIFT = 16;
    private static final int ANCHOR_SHIFT = 28;
    private static final int LAST_SHELL = 0xFFF;
    private static final int FAR_SHELL = 5;

    private final int[] anchorOf;
    private final double[] anchors;
    private final double[] reach;

    Shells(Arguments arguments) {
        super(arguments);
        anchorOf = arguments.ints("anchor_of");
        anchors = arguments.doubles("anchors");
        reach = arguments.doubles("reach");
    }

    @Override
    long key(double[] x, int leaf) {
        int anchor = anchorOf[leaf];
        int start = anchor * space.features;
        double squared = 0;
        for (int j = 0; j < space.features; j++) {
            double offset = x[j] - anchors[start + j];
            squared += offset * offset;
        }
        counters.distances++;
        long key = (long) anchor << ANCHOR_SHIFT;
        int doublings = Math.getExponent(squared) - Math.getExponent(reach[anchor]);
        int shell = Math.min(doublings, LAST_SHELL);
        if (shell <= 0) {
            return key;
        }
        return key | (long) shell << SHELL_SHIFT | (shell >= FAR_SHELL ? side(x, start) : 0);
    }

    /** Finds the axis along which a row is furthest from its anchor, and on which side. */
    private int side(double[] x, int start) {
        int axis = 0;
        for (int j = 1; j < space.features; j++) {
            if (Math.abs(x[j] - anchors[start + j]) > Math.abs(x[axis] - anchors[start + axis])) {
                axis = j;
            }
        }
        return 2 * axis + (x[axis] > anchors[start + axis] ? 1 : 0);
    }
}
