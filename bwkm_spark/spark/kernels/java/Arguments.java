package bwkm;

import java.io.Serializable;
import java.nio.ByteBuffer;
import java.nio.ByteOrder;
import java.util.ArrayList;
import java.util.HashMap;
import java.util.HashSet;
import java.util.List;
import java.util.Map;
import java.util.Scanner;

/** A recipe of recipes.py: a class, and its arguments. An array comes as little-endian bytes. */
final class Arguments implements Serializable {
    private static final long serialVersionUID = 1;
    private final HashMap values;
    private final HashSet unread;

    // Under artifact isolation, an executor may add the JAR to a session's class loader, and later
    // to its parent too. Classes from the two do not mix, so all are loaded along with this one.
    static {
        Scanner names = new Scanner(Arguments.class.getResourceAsStream("classes.txt"), "UTF-8");
        try {
            while (names.hasNext()) {
                Class.forName(names.next(), false, Arguments.class.getClassLoader());
            }
        } catch (ClassNotFoundException error) {
            throw new IllegalStateException(error);
        } finally {
            names.close();
        }
    }

    Arguments(Map values) {
        this.values = new HashMap(values);
        unread = new HashSet(values.keySet());
    }

    static ByteBuffer buffer(byte[] bytes) {
        return ByteBuffer.wrap(bytes).order(ByteOrder.LITTLE_ENDIAN);
    }

    /** Makes a new object of the class, whose constructor must read every argument. */
    Object make() {
        Arguments own = new Arguments(values);
        String name = Arguments.class.getName().replace("Arguments", own.text("class"));
        Object made;
        try {
            made = Class.forName(name).getDeclaredConstructor(Arguments.class).newInstance(own);
        } catch (ReflectiveOperationException error) {
            throw new IllegalStateException("Cannot make " + name + ": " + error.getCause(), error);
        }
        if (!own.unread.isEmpty()) {
            throw new IllegalStateException(name + " has not read its arguments " + own.unread);
        }
        return made;
    }

    private Object get(String name) {
        if (!values.containsKey(name)) {
            throw new IllegalStateException("The argument " + name + " is missing");
        }
        unread.remove(name);
        return values.get(name);
    }

    /** Makes the object of an argument that is a recipe itself. */
    Object object(String name) {
        return new Arguments((Map) get(name)).make();
    }

    List objects(String name) {
        List made = new ArrayList();
        for (Object recipe : (List) get(name)) {
            made.add(new Arguments((Map) recipe).make());
        }
        return made;
    }

    boolean flag(String name) {
        return ((Boolean) get(name)).booleanValue();
    }

    String text(String name) {
        return (String) get(name);
    }

    int integer(String name) {
        return ((Number) get(name)).intValue();
    }

    long longInteger(String name) {
        return ((Number) get(name)).longValue();
    }

    double number(String name) {
        return ((Number) get(name)).doubleValue();
    }

    int[] ints(String name) {
        byte[] bytes = (byte[]) get(name);
        int[] array = new int[bytes.length / 4];
        buffer(bytes).asIntBuffer().get(array);
        return array;
    }

    long[] longs(String name) {
        byte[] bytes = (byte[]) get(name);
        long[] array = new long[bytes.length / 8];
        buffer(bytes).asLongBuffer().get(array);
        return array;
    }

    double[] doubles(String name) {
        byte[] bytes = (byte[]) get(name);
        double[] array = new double[bytes.length / 8];
        buffer(bytes).asDoubleBuffer().get(array);
        return array;
    }
}
